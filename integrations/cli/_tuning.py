"""Run a task for the command line: optimise its study, and show the result."""

from argparse import Namespace
from collections import Counter

import optuna
from optuna import Study
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

import optuna_mobo

from .._task import Task
from ._console import say
from ._interrupt import interruptible
from ._outcome import conclude
from ._parser import OPTUNA_SAMPLERS, OWN_SAMPLERS
from ._saving import ModelFile
from ._secrets import shown


def tune(
    task: Task, study: Study, sources: list[Study], args: Namespace, model_file: ModelFile
) -> None:
    n_earlier = sum(trial.state.is_finished() for trial in study.get_trials(deepcopy=False))
    place = f"the study {study.study_name} in {shown(args.storage)}"
    if args.adds_trials:
        say(f"Resuming, after {n_earlier} trials, {place}." if n_earlier else f"Starting {place}.")
        say(_plan(args))
        n_before = len(study.get_trials(deepcopy=False))
        study.sampler = _sampler(args, sources, n_before)
        try:
            with interruptible(task):
                _optimise(study, task, args)
        except KeyboardInterrupt:
            say("Stopped. The finished trials are saved; the same command carries on from them.")
            raise
        finally:
            say(_tally(study.get_trials(deepcopy=False)[n_before:], args))
    else:
        say(f"Using the {n_earlier} trials of {place}.")
    conclude(task, study, args, model_file)


def _plan(args: Namespace) -> str:
    trials = "trials" if args.n_trials is None else f"{args.n_trials} trials"
    trials = f"the calls of {trials}" if args.decoupled else trials
    return f"Adding {trials}{f', for up to {args.timeout:g} seconds' if args.timeout else ''}."


def _tally(added: list[FrozenTrial], args: Namespace) -> str:
    counts = Counter(trial.state for trial in added)
    n_stopped = counts[TrialState.PRUNED]
    stopped = f", of which {n_stopped} were stopped early" * getattr(args, "prune", False)
    kind = "calls" if args.decoupled else "trials"
    return f"Added {counts[TrialState.COMPLETE] + n_stopped} {kind}{stopped}."


def _sampler(args: Namespace, sources: list[Study], n_earlier: int) -> BaseSampler:
    if args.sampler in OWN_SAMPLERS:
        return getattr(optuna_mobo, OWN_SAMPLERS[args.sampler])(
            seed=args.seed, cost="duration" if args.timeout else None, source_studies=sources
        )
    # With its first seed again, one of Optuna's samplers would repeat its first trials.
    kind = getattr(optuna.samplers, OPTUNA_SAMPLERS[args.sampler])
    return kind(seed=(args.seed + n_earlier) % 2**32)


def _optimise(study: Study, task: Task, args: Namespace) -> None:
    if not args.decoupled:
        study.optimize(task, n_trials=args.n_trials, timeout=args.timeout, show_progress_bar=True)
        return
    optuna_mobo.optimize_decoupled(
        study,
        task.suggest,
        task.objectives,
        task.constraints,
        n_evaluations=args.n_trials
        and args.n_trials * (len(task.objectives) + len(task.constraints)),
        timeout=args.timeout,
        show_progress_bar=True,
    )
