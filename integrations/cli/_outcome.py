"""The end of a run: one table, a suggested point, its model, and the verdict."""

import textwrap
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

import optuna_mobo
from optuna_mobo import Recommendation, RecommendedPoint, visualization
from optuna_mobo._errors import warn
from optuna_mobo._extras import MissingExtraError
from optuna_mobo._inspection.convergence import convergence_of
from optuna_mobo._inspection.diagnosis import describe_convergence
from optuna_mobo._inspection.recommendation import N_POINTS, front_and_caveats
from optuna_mobo._inspection.study_model import NothingToModel
from optuna_mobo._inspection.suggestion import suggested_point
from optuna_mobo._inspection.text_tables import LINE_WIDTH, named_values, with_uncertainty
from optuna_mobo._inspection.within import meets_limits, nearest_to_limits, read_limits
from optuna_mobo._study.observed import classify, names_of, signs_of

from .._task import Params, Task
from ._console import command_line, write_result
from ._inspecting import strictest_limits
from ._saving import ModelFile

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Choice(NamedTuple):
    """The point whose model a run describes and can save."""

    params: Params
    title: str
    measured: FrozenTrial | None  # None unless a single trial measured every output
    predicted: Sequence[float] = ()  # its objectives, if no trial did


def conclude(task: Task, study: Study, args: Namespace, model_file: ModelFile) -> None:
    """Print the front, the chosen point and the verdict, and save any model that was requested.

    A choice that cannot be made is an error, but it is raised only after the front is printed.
    """
    if args.adds_trials:
        _save_figures(study, args)
    paragraphs: list[str] = []
    try:
        front, table = _front_and_table(study, task, args.decoupled)
        baseline = task._baseline()
        baseline_value = named_values(front.objective_names[:1], [baseline.value])
        paragraphs.append(f"{table}\nAlways {baseline.behaviour}: {baseline_value}.")
        if args.trial is None:
            choice = _suggest(front, study, args) if front else None
        else:
            choice = _chosen_trial(study, args.trial)
        if choice is not None:
            paragraphs.append(_describe_and_save(choice, task, args, model_file))
        elif args.save_model or args.within:
            raise ValueError("No point has surely met the constraint. Choose one with --trial.")
        if not (baseline.caveat and _fails_baseline(choice, task)):
            paragraphs.append(_verdict(study, choice))
        if baseline.caveat:
            paragraphs.append(textwrap.fill(baseline.caveat, LINE_WIDTH, break_on_hyphens=False))
        paragraphs.append(_next_steps(study, args, model_file))
    finally:
        write_result("".join(f"\n{paragraph}\n" for paragraph in paragraphs).removesuffix("\n"))


def _front_and_table(study: Study, task: Task, decoupled: bool) -> tuple[Recommendation, str]:
    """Return the front to choose from, best first in the first objective, and its printed form.

    It holds the best trials as measured: a seed fixes a task's values, so a trial's model has
    exactly those. A decoupled run measures most points for one output only, so its front is
    predicted instead.
    """
    if decoupled:
        front = optuna_mobo.recommend(study)
        return front, f"The front, as the models predict it:\n{front}"
    trials, signs, names = study.get_trials(deepcopy=False), signs_of(study), list(task.objectives)
    if not (best := classify(trials, study.directions).best):
        empty = Recommendation(study, [], names, 1.0)
        return empty, "No trial has finished and met the constraint yet."
    earliest = {tuple(signs * trial.values): trial for trial in reversed(best)}
    points = [
        RecommendedPoint(trial.params, tuple(trial.values), (0.0,) * len(signs), 1.0, trial.number)
        for _, trial in sorted(earliest.items())
    ]
    front = Recommendation(study, points, names, 1.0)
    return front, f"Best trials, as measured:\n{front}"


def _suggest(front: Recommendation, study: Study, args: Namespace) -> Choice | None:
    """Return the best point within the limits of ``--within``, or else the one of the report."""
    point: RecommendedPoint | None
    if args.within:
        point = _best_within_limits(front, study, args)
        best = "lowest" if signs_of(study)[0] > 0 else "highest"
        reason = f"the {best} {names_of(study)[0]} within the limits"
    else:
        point, reason = _knee(front, study, args), "the knee of the front"
    if point is None:
        return None
    trials = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
    if trial := next((t for t in trials if t.number == point.trial_number), None):
        return Choice(trial.params, f"Suggested: trial {trial.number}, {reason}", trial)
    params = named_values(list(point.params), list(point.params.values()))
    estimates = list(map(with_uncertainty, point.values, point.stds))
    predicted = f"Predicted, and not yet measured: {named_values(names_of(study), estimates)}"
    return Choice(point.params, f"Suggested, {reason}: {params}.\n{predicted}", None, point.values)


def _knee(front: Recommendation, study: Study, args: Namespace) -> RecommendedPoint | None:
    """Return the study's suggested point. A decoupled run's ``front`` is the predicted one."""
    with suppress(NothingToModel):
        predicted, caveats = (front, []) if args.decoupled else front_and_caveats(study, N_POINTS)
        point = suggested_point(study, predicted)
        if point and point.trial_number is None:  # A trial's values do not rest on the models.
            for caveat in caveats:
                warn(caveat)
        return point
    return None


def _best_within_limits(front: Recommendation, study: Study, args: Namespace) -> RecommendedPoint:
    """Return the point that is best in the first objective of those that meet ``--within``.

    A predicted front is searched again, since its few points need not lie near the limits.
    """
    within = strictest_limits(args.within, study)
    if args.decoupled:
        return optuna_mobo.recommend(study, within=within)[0]
    names, signs = front.objective_names, signs_of(study)
    limits, values = read_limits(within, names, signs), signs * [point.values for point in front]
    nearest = front[nearest_to_limits(values, limits)]
    if not meets_limits(values, limits).any():
        raise ValueError(
            f"No trial is within the limits. The nearest is trial {nearest.trial_number}, with "
            f"{named_values(names, nearest.values)}."
        )
    return nearest


def _beats_baseline(values: Sequence[float], task: Task) -> bool:
    """Return whether the first of ``values`` is better than that of a constant prediction."""
    baseline = task._baseline().value
    return values[0] < baseline if task.directions[0] == "minimize" else values[0] > baseline


def _fails_baseline(choice: Choice | None, task: Task) -> bool:
    """Return whether the choice is measured or predicted to be no better than a constant."""
    values = choice and (choice.measured.values if choice.measured else choice.predicted)
    return bool(values and not _beats_baseline(values, task))


def _chosen_trial(study: Study, number: int) -> Choice:
    """Return the choice that ``--trial`` makes."""
    trials = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))
    trial = next((trial for trial in trials if trial.number == number), None)
    if trial is None:
        raise ValueError(f"--trial {number} is not a trial of this study that has results.")
    return Choice(trial.params, f"Chosen: trial {number}", trial if trial.values else None)


def _describe_and_save(choice: Choice, task: Task, args: Namespace, model_file: ModelFile) -> str:
    """Return a paragraph on the choice, and save its model if ``--save-model`` is given."""
    names, trial = list(task.objectives), choice.measured
    lines = [
        f"{choice.title}: {named_values(names, trial.values)}." if trial else f"{choice.title}."
    ]
    if _fails_baseline(choice, task):
        lines.append(f"That is no better than always {task._baseline().behaviour}.")
    constraints = trial.constraints if trial else {}
    if args.save_model:
        model_file.write(task.build_model(choice.params), args.save_model)
        if trial is None:
            constraints = {name: box(choice.params) for name, box in task.constraints.items()}
            values = [box(choice.params) for box in task.objectives.values()]
            lines.append(f"Measured now: {named_values(names, values)}.")
        usage = model_file.usage.format(path=str(Path(args.save_model).expanduser()))
        lines.append(f"Its model is saved. To use it: {usage}")
    if broken := [name for name, value in constraints.items() if value > 0]:
        warn(f"The chosen point breaks the constraint {broken[0]}.")
    return "\n".join(lines)


def _verdict(study: Study, choice: Choice | None) -> str:
    """Return the text on whether the front has converged, after any note on selection bias."""
    try:
        sentences = [describe_convergence(convergence_of(study))]
        if choice and choice.measured:
            sentences[:0] = _selection_bias_note(study, choice.measured)
    except ValueError as error:  # Too little has been measured to fit a model.
        return f"There is no verdict yet. {error}"
    return "\n".join(textwrap.fill(sentence, LINE_WIDTH) for sentence in sentences)


def _selection_bias_note(study: Study, trial: FrozenTrial) -> list[str]:
    """Return a sentence if the model expects a worse first objective than ``trial`` measured.

    The best of many noisy measurements is too good, so ``recommend`` may show a worse value.
    """
    predicted = optuna_mobo.fit_model(study).predict([trial])
    value, std = predicted.values[0, 0], predicted.stds[0, 0]
    if signs_of(study)[0] * (value - trial.values[0]) <= 0 or not std:
        return []
    expected = f"{names_of(study)[0]} {with_uncertainty(float(value), float(std))}"
    return [f"Noise makes the best trials look too good. From similar ones, expect {expected}."]


def _save_figures(study: Study, args: Namespace) -> None:
    """Save the run's figures in the study, where any optuna-dashboard shows them."""

    def fronts(study: Study) -> "Figure":
        front, _ = front_and_caveats(study, N_POINTS)  # The suggestion gives the warnings.
        figure = visualization.plot_pareto_front(study, recommendation=front)
        return figure.update_yaxes(type="log", tickformat="~g")

    progress = partial(visualization.plot_progress, against="time" if args.timeout else "trial")
    plots: list[Callable[[Study], Figure]] = [fronts, progress, visualization.plot_cross_validation]
    if args.decoupled:
        plots.append(visualization.plot_evaluations)
    with suppress(MissingExtraError):  # The dashboard command names the extra when it is wanted.
        for plot in plots:
            with suppress(ValueError):  # The trials are too few for it.
                visualization.save_figure(study, plot(study))


def _next_steps(study: Study, args: Namespace, model_file: ModelFile) -> str:
    """Return the commands that the user may want next, ready to paste."""
    steps = {}
    if not args.save_model:
        saving = [*_without_budget(args.argv), "--n-trials", "0", "--save-model"]
        steps["To save its model (add --trial N for another's)"] = [*saving, model_file.example]
    source = [args.storage, "--study-name", study.study_name]
    steps["For untried points that are likely to be better"] = ["recommend", *source]
    steps["For what drives each objective"] = ["diagnose", *source]
    steps["For a report to keep or send"] = ["report", *source, "--output", "report.html"]
    steps["To open the study in the dashboard"] = ["dashboard", args.storage]
    return "\n".join(f"{aim}:\n  {command_line(words)}" for aim, words in steps.items())


def _without_budget(argv: list[str]) -> list[str]:
    """Return the run's arguments without ``--n-trials``, ``--timeout`` and their values."""
    return [
        word
        for before, word in zip(["", *argv], argv, strict=False)
        if not {before, word.partition("=")[0]} & {"--n-trials", "--timeout"}
    ]
