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
from ._parser import MOBO_SAMPLERS, OPTUNA_SAMPLERS
from ._saving import ModelFile
from ._secrets import mask_password


def tune(
    task: Task, study: Study, sources: list[Study], args: Namespace, model_file: ModelFile
) -> None:
    """Add the requested trials to ``study``, then print the result and save any model."""
    n_earlier = sum(trial.state.is_finished() for trial in study.get_trials(deepcopy=False))
    place = f"the study {study.study_name} in {mask_password(args.storage)}"
    if args.adds_trials:
        say(f"Resuming, after {n_earlier} trials, {place}." if n_earlier else f"Starting {place}.")
        say(_describe_plan(args))
        n_before = len(study.get_trials(deepcopy=False))
        study.sampler = _sampler(args, sources, n_before)
        try:
            with interruptible(task):
                _optimise(study, task, args)
        except KeyboardInterrupt:
            say("Stopped. The finished trials are saved; the same command carries on from them.")
            raise
        finally:
            say(_describe_added(study.get_trials(deepcopy=False)[n_before:], args))
    else:
        say(f"Using the {n_earlier} trials of {place}.")
    conclude(task, study, args, model_file)


def _describe_plan(args: Namespace) -> str:
    trials = "trials" if args.n_trials is None else f"{args.n_trials} trials"
    trials = f"as many evaluations as {trials} would make" if args.decoupled else trials
    return f"Adding {trials}{f', for up to {args.timeout:g} seconds' if args.timeout else ''}."


def _describe_added(added: list[FrozenTrial], args: Namespace) -> str:
    counts = Counter(trial.state for trial in added)
    n_stopped = counts[TrialState.PRUNED]
    prunes = getattr(args, "prune", False)
    stopped = f", of which {n_stopped} were stopped early" if prunes else ""
    unit = "calls" if args.decoupled else "trials"
    return f"Added {counts[TrialState.COMPLETE] + n_stopped} {unit}{stopped}."


def _sampler(args: Namespace, sources: list[Study], n_earlier: int) -> BaseSampler:
    if args.sampler in MOBO_SAMPLERS:
        return getattr(optuna_mobo, MOBO_SAMPLERS[args.sampler])(
            seed=args.seed, cost="duration" if args.timeout else None, source_studies=sources
        )
    # With its first seed again, one of Optuna's samplers would repeat its first trials.
    sampler_class = getattr(optuna.samplers, OPTUNA_SAMPLERS[args.sampler])
    return sampler_class(seed=(args.seed + n_earlier) % 2**32)


def _optimise(study: Study, task: Task, args: Namespace) -> None:
    if not args.decoupled:
        study.optimize(task, n_trials=args.n_trials, timeout=args.timeout, show_progress_bar=True)
        return
    n_black_boxes = len(task.objectives) + len(task.constraints)
    optuna_mobo.optimize_decoupled(
        study,
        task.suggest,
        task.objectives,
        task.constraints,
        n_evaluations=None if args.n_trials is None else args.n_trials * n_black_boxes,
        timeout=args.timeout,
        show_progress_bar=True,
    )
