"""Run a task for the command line: open or resume its study, optimise, and show the result."""

import shlex
import shutil
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna
from optuna import Study
from optuna.samplers import BaseSampler

import optuna_mobo
from optuna_mobo import Recommendation, visualization
from optuna_mobo._extras import MissingExtraError
from optuna_mobo.visualization._observed import classify

from .._task import Task
from . import _report
from ._interrupt import interruptible
from ._storage import open_storage, shown

_OWN_SAMPLERS = {
    "qpots": optuna_mobo.QPOTSSampler,
    "pesmo": optuna_mobo.PESMOSampler,
    "ppesmoc": optuna_mobo.PPESMOCSampler,
    "mesmoc+": optuna_mobo.MESMOCPlusSampler,
}
_OPTUNA_SAMPLERS = {
    "gp": optuna.samplers.GPSampler,
    "tpe": optuna.samplers.TPESampler,
    "nsga2": optuna.samplers.NSGAIISampler,
    "random": optuna.samplers.RandomSampler,
}
SAMPLERS = (*_OWN_SAMPLERS, *_OPTUNA_SAMPLERS)
DECOUPLED_SAMPLERS = ("pesmo", "mesmoc+")

_TASK_KEY = "optuna_mobo:task"
_POINTS_SHOWN = 10


@dataclass(frozen=True)
class Run:
    """What the user asked for."""

    command: str
    data: str
    preset: str
    seed: int
    sampler: str
    decoupled: bool
    n_trials: int
    storage: str
    study_name: str | None


def tune(task: Task, run: Run) -> None:
    study = _open_study(task, run)
    n_earlier = len(study.get_trials(deepcopy=False))
    verb = f"Resuming, after {n_earlier} trials," if n_earlier else "Starting"
    _say(f"{verb} the study {study.study_name} in {shown(run.storage)}.")
    study.sampler = _sampler(run, n_earlier)
    try:
        with interruptible(task):
            _optimise(study, task, run)
    except KeyboardInterrupt:
        _say("Stopped. The finished trials are saved; the same command carries on from them.")
        raise
    _show(study, task, run)


def _say(message: str) -> None:
    print(message, file=sys.stderr)


def _default_name(task: Task, run: Run) -> str:
    parts = [run.command, Path(run.data).stem, run.preset, run.sampler]
    parts += ["constrained"] * (run.command == "ensemble" and bool(task.constraints))
    parts += ["decoupled"] * run.decoupled + [f"seed{run.seed}"] * bool(run.seed)
    return "-".join(filter(None, parts))


def _open_study(task: Task, run: Run) -> Study:
    """Resume a study only if its values came from the same black boxes."""
    study = optuna.create_study(
        storage=open_storage(run.storage, create=True),
        study_name=run.study_name or _default_name(task, run),
        directions=task.directions,
        load_if_exists=True,
    )
    settings = {
        "task": run.command,
        "data": task._fingerprint(),
        "preset": run.preset,
        "seed": run.seed,
        "constraints": list(task.constraints),
    }
    stored = study.user_attrs.get(_TASK_KEY)
    is_blank = not study.trials and [d.name.lower() for d in study.directions] == task.directions
    if stored is None and is_blank:
        study.set_metric_names(list(task.objectives))
        study.set_user_attr(_TASK_KEY, settings)
    elif stored != settings:
        raise ValueError(
            f"The study {study.study_name!r} {_difference(stored, settings)}, so the results "
            "would not be comparable. Choose another --study-name or --storage."
        )
    return study


def _difference(stored: dict[str, Any] | None, settings: dict[str, Any]) -> str:
    if stored is None:
        return "was not made by this command"
    key = next(key for key in stored | settings if stored.get(key) != settings.get(key))
    if key == "data":
        return "was run on other data"
    return f"was run with {key} {stored.get(key)!r}, not {settings.get(key)!r}"


def _sampler(run: Run, n_earlier: int) -> BaseSampler:
    if run.sampler in _OWN_SAMPLERS:
        return _OWN_SAMPLERS[run.sampler](seed=run.seed)
    # With its first seed again, one of Optuna's samplers would repeat its first trials.
    return _OPTUNA_SAMPLERS[run.sampler](seed=(run.seed + n_earlier) % 2**32)


def _optimise(study: Study, task: Task, run: Run) -> None:
    if not run.decoupled:
        study.optimize(task, n_trials=run.n_trials, show_progress_bar=True)
        return
    optuna_mobo.optimize_decoupled(
        study,
        task.suggest,
        task.objectives,
        task.constraints,
        n_evaluations=run.n_trials * (len(task.objectives) + len(task.constraints)),
        show_progress_bar=True,
    )


def _show(study: Study, task: Task, run: Run) -> None:
    if best := classify(study.get_trials(deepcopy=False), study.directions).best:
        print(f"\nBest trials, as measured:\n{_report.trials_table(best, list(task.objectives))}")
    else:
        print("\nNo trial has met the constraint yet.")
    # Most points of a decoupled run were tried for one output, and never as candidates.
    front = optuna_mobo.recommend(study, n_points=_POINTS_SHOWN, observed_only=not run.decoupled)
    print(f"\nThe front, as the models predict it:\n{_report.as_table(front)}")
    with suppress(MissingExtraError):  # The dashboard command names the extra when it is wanted.
        _save_figures(study, front, run)
    program, storage = _program(), shlex.quote(shown(run.storage))
    print("\nFor more points of the predicted front, tried or not:")
    print(f"  {program} recommend {storage} --study-name {shlex.quote(study.study_name)}")
    print(f"To open the study in the dashboard:\n  {program} dashboard {storage}")


def _save_figures(study: Study, front: Recommendation, run: Run) -> None:
    fronts = visualization.plot_pareto_front(study, recommendation=front)
    visualization.save_figure(study, fronts.update_yaxes(type="log"))
    if run.decoupled:
        visualization.save_figure(study, visualization.plot_evaluations(study))


def _program() -> str:
    """The command as the user can type it, also if its environment is not activated."""
    started = Path(sys.argv[0])
    if started.name != "optuna-mobo" or shutil.which(started.name) == str(started):
        return "optuna-mobo"
    return shlex.quote(str(started))
