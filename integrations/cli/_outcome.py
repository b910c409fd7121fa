"""The end of a run: one table, a suggested point, its model, and the verdict."""

import textwrap
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import optuna_mobo
from optuna_mobo import visualization
from optuna_mobo._errors import warn
from optuna_mobo._extras import MissingExtraError
from optuna_mobo._inspection.diagnosis import verdict
from optuna_mobo._inspection.text_tables import with_uncertainty
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._study.observed import classify, names_of, signs_of

from .._task import Params, Task
from . import _report
from ._console import command_line, write_result
from ._saving import ModelFile

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_POINTS_SHOWN = 10
_WIDTH = 100


class Choice(NamedTuple):
    params: Params
    title: str
    measured: FrozenTrial | None  # None if no one trial measured all of it


def conclude(task: Task, study: Study, args: Namespace, model_file: ModelFile) -> None:
    """A choice that cannot be made is an error, but only after the front has been shown."""
    if args.adds_trials:
        _save_figures(study, args)
    paragraphs: list[str] = []
    try:
        front = _Predicted(study) if args.decoupled else _Measured(study, task)
        baseline = task._baseline()
        trivial = _report.figures(list(task.objectives)[:1], [baseline.value])
        paragraphs.append(f"{front.table()}\nAlways {baseline.behaviour}: {trivial}.")
        choice = _chosen_trial(study, args.trial) if args.trial is not None else front.choose(args)
        if choice is not None:
            paragraphs.append(_settle(choice, task, args, model_file))
        elif args.save_model or args.within:
            raise ValueError("No trial has finished and met the constraint, so none can be chosen.")
        if not (baseline.caveat and _is_useless(choice, task)):
            paragraphs.append(_verdict(study, choice))
        if baseline.caveat:
            paragraphs.append(textwrap.fill(baseline.caveat, _WIDTH, break_on_hyphens=False))
        paragraphs.append(_next_steps(study, args, model_file))
    finally:
        write_result("".join(f"\n{paragraph}\n" for paragraph in paragraphs).removesuffix("\n"))


class _Measured:
    """A seed fixes a task's values, so a trial's model has exactly the figures that it shows."""

    def __init__(self, study: Study, task: Task) -> None:
        best = classify(study.get_trials(deepcopy=False), study.directions).best
        self._study, self._task, self._signs = study, task, signs_of(study)
        distinct = {tuple(self._signs * trial.values): trial for trial in reversed(best)}
        self._trials = [distinct[values] for values in sorted(distinct)]
        self._names = list(task.objectives)

    def table(self) -> str:
        if not self._trials:
            return "No trial has finished and met the constraint yet."
        return f"Best trials, as measured:\n{_report.trials_table(self._trials, self._names)}"

    def choose(self, args: Namespace) -> Choice | None:
        if not self._trials:
            return None
        if args.within:
            trial, reason = self._within(args.within), _best_within(self._study)
        else:
            trial = self._knee()
            reason = "where the trade-off turns"
        return Choice(trial.params, f"Suggested: trial {trial.number}, {reason}", trial)

    def _knee(self) -> FrozenTrial:
        useful = _better_than_baseline(self._trials, self._task) or self._trials
        useful = useful[: _n_close([trial.values[0] for trial in useful], self._study)]
        tried = self._study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        interest = RegionOfInterest.from_trials(
            self._signs * [trial.values for trial in tried], None
        )
        return useful[interest.knee(self._signs * [trial.values for trial in useful])]

    def _within(self, limits: Sequence[tuple[str, float]]) -> FrozenTrial:
        values = np.array([trial.values for trial in self._trials])
        at, worst = [self._names.index(name) for name, _ in limits], [w for _, w in limits]
        excess = np.maximum(self._signs[at] * (values[:, at] - worst), 0)
        excess /= np.maximum(np.abs(worst), 1e-12)
        nearest = self._trials[int(excess.sum(axis=1).argmin())]
        if excess.any(axis=1).all():
            raise ValueError(
                f"No trial is within the limits. The nearest is trial {nearest.number}, with "
                f"{_report.figures(self._names, nearest.values)}."
            )
        return nearest


class _Predicted:
    """Most points of a decoupled run were tried for one output, and never as candidates."""

    def __init__(self, study: Study) -> None:
        self._study, self._front = study, optuna_mobo.recommend(study, n_points=_POINTS_SHOWN)

    def table(self) -> str:
        return f"The front, as the models predict it:\n{self._front}"

    def choose(self, args: Namespace) -> Choice | None:
        if not self._front:
            return None
        if args.within:
            point = optuna_mobo.recommend(self._study, within=dict(args.within))[0]
            reason = _best_within(self._study)
        else:
            close = self._front[: _n_close([p.values[0] for p in self._front], self._study)]
            point, reason = close.knee(), "where the trade-off turns"
        params = _report.figures(list(point.params), list(point.params.values()))
        predicted = _report.figures(self._front.objective_names, point.values)
        return Choice(point.params, f"Suggested, {reason}: {params}.\nPredicted: {predicted}", None)


def _n_close(values: Sequence[float], study: Study) -> int:
    """How many of a metric's ``values``, best first, have at most twice the first's error.

    A knee knows no units, but here zero is perfect, and nobody trades that much of it for size.
    """
    errors = np.array(values) if signs_of(study)[0] > 0 else 1 - np.array(values)
    return max(1, int((errors <= 2 * errors[0]).sum()))


def _best_within(study: Study) -> str:
    best = "lowest" if signs_of(study)[0] > 0 else "highest"
    return f"the {best} {names_of(study)[0]} within the limits"


def _better_than_baseline(trials: Sequence[FrozenTrial], task: Task) -> list[FrozenTrial]:
    baseline, sign = task._baseline().value, 1 if task.directions[0] == "minimize" else -1
    return [trial for trial in trials if sign * (baseline - trial.values[0]) > 0]


def _is_useless(choice: Choice | None, task: Task) -> bool:
    return bool(choice and choice.measured and not _better_than_baseline([choice.measured], task))


def _chosen_trial(study: Study, number: int) -> Choice:
    trials = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))
    trial = next((trial for trial in trials if trial.number == number), None)
    if trial is None:
        raise ValueError(f"--trial {number} is not a trial of this study that has results.")
    return Choice(trial.params, f"Chosen: trial {number}", trial if trial.values else None)


def _settle(choice: Choice, task: Task, args: Namespace, model_file: ModelFile) -> str:
    """Describe the choice, and save its model if that was asked for."""
    names, trial = list(task.objectives), choice.measured
    lines = [
        f"{choice.title}: {_report.figures(names, trial.values)}." if trial else f"{choice.title}."
    ]
    if _is_useless(choice, task):
        lines.append(f"That is no better than always {task._baseline().behaviour}.")
    constraints = trial.constraints if trial else {}
    if args.save_model:
        model_file.write(task.build_model(choice.params), args.save_model)
        if trial is None:
            constraints = {name: box(choice.params) for name, box in task.constraints.items()}
            values = [box(choice.params) for box in task.objectives.values()]
            lines.append(f"Measured now: {_report.figures(names, values)}.")
        usage = model_file.usage.format(path=str(Path(args.save_model).expanduser()))
        lines.append(f"Its model is saved. To use it: {usage}")
    if broken := [name for name, value in constraints.items() if value > 0]:
        warn(f"The chosen point breaks the constraint {broken[0]}.")
    return "\n".join(lines)


def _verdict(study: Study, choice: Choice | None) -> str:
    try:
        sentences = [verdict(study)]
        if choice and choice.measured:
            sentences[:0] = _luck(study, choice.measured)
    except ValueError as error:  # Too little has been measured to fit a model.
        return f"There is no verdict yet. {error}"
    return "\n".join(textwrap.fill(sentence, _WIDTH) for sentence in sentences)


def _luck(study: Study, trial: FrozenTrial) -> list[str]:
    """Why ``recommend`` may give the trial a worse value than was measured."""
    predicted = optuna_mobo.fit_model(study).predict([trial])
    value, std = predicted.values[0, 0], predicted.stds[0, 0]
    if signs_of(study)[0] * (value - trial.values[0]) <= 0 or not std:
        return []
    expected = f"{names_of(study)[0]} {with_uncertainty(float(value), float(std))}"
    return [f"Luck flatters the best trials: going by similar ones, expect {expected}."]


def _save_figures(study: Study, args: Namespace) -> None:
    def fronts(study: Study) -> "Figure":
        front = optuna_mobo.recommend(study, n_points=_POINTS_SHOWN)
        return visualization.plot_pareto_front(study, recommendation=front).update_yaxes(type="log")

    progress = partial(visualization.plot_progress, against="time" if args.timeout else "trial")
    plots: list[Callable[[Study], Figure]] = [fronts, progress, visualization.plot_cross_validation]
    plots += [visualization.plot_evaluations] * args.decoupled
    with suppress(MissingExtraError):  # The dashboard command names the extra when it is wanted.
        for plot in plots:
            with suppress(ValueError):  # The trials are too few for it.
                visualization.save_figure(study, plot(study))


def _next_steps(study: Study, args: Namespace, model_file: ModelFile) -> str:
    steps = {}
    if not args.save_model:
        saving = [*_repeated(args.argv), "--n-trials", "0", "--save-model", model_file.example]
        steps["To save its model (add --trial N for another's)"] = saving
    named = [args.storage, "--study-name", study.study_name]
    steps["For untried points that are likely to be better"] = ["recommend", *named]
    steps["For what drives each objective"] = ["diagnose", *named]
    steps["To open the study in the dashboard"] = ["dashboard", args.storage]
    return "\n".join(f"{aim}:\n  {command_line(words)}" for aim, words in steps.items())


def _repeated(argv: list[str]) -> list[str]:
    """The run's arguments without its number of trials and its time."""
    return [
        word
        for before, word in zip(["", *argv], argv, strict=False)
        if not {before, word.partition("=")[0]} & {"--n-trials", "--timeout"}
    ]
