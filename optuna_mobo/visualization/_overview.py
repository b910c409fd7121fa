"""Every figure that suits a study. One that cannot be drawn is replaced by the reason."""

import textwrap
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_mobo._inspection.diagnosis import diagnose
from optuna_mobo._inspection.recommendation import Recommendation, front_and_caveats
from optuna_mobo._study import records
from optuna_mobo._study.observed import classify
from optuna_mobo._study.reports import read_reports
from optuna_mobo.visualization._cross_validation import plot_cross_validation
from optuna_mobo.visualization._evaluations import plot_evaluations
from optuna_mobo.visualization._learning_curves import plot_learning_curves
from optuna_mobo.visualization._pareto_front import front_figure
from optuna_mobo.visualization._progress import plot_progress
from optuna_mobo.visualization._text import axis_type, plain

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_POINTS = 10
_COLUMNS, _LINES = 80, 23  # of text that fit a figure
_CORNER = {"xref": "paper", "yref": "paper", "x": 0, "y": 1, "xanchor": "left"}
_CORNER |= {"align": "left", "showarrow": False}


def of_reports(study: Study) -> Iterator["Figure"]:
    """What changes while a trial runs."""
    k = len(study.directions)
    if any(_has_a_curve(trial, k) for trial in study.get_trials(deepcopy=False)):
        yield _or_why_not(plot_learning_curves, study, "Learning Curves")


def of_results(study: Study) -> Iterator["Figure"]:
    """What changes when a trial ends."""
    trials = study.get_trials(deepcopy=False)
    if not any(trial.state.is_finished() for trial in trials):
        return
    if len(study.directions) > 1:
        yield _or_why_not(_front, study, "Observed and Predicted Fronts")
    yield _or_why_not(_diagnosis, study, "Diagnosis")
    if classify(trials, study.directions).best:
        yield _or_why_not(plot_progress, study, "Progress of the Front")
    yield _or_why_not(plot_cross_validation, study, "Cross-Validation")
    if any(map(records.read_evaluations, trials)):
        yield _or_why_not(plot_evaluations, study, "Evaluations")


def _has_a_curve(trial: FrozenTrial, k: int) -> bool:
    return any(len(curve.finite().steps) for curve in read_reports(trial, k).curves)


def _front(study: Study) -> "Figure":
    front: Recommendation | None = None
    try:
        front, caveats = front_and_caveats(study, _POINTS)
    except ValueError as error:
        caveats = [f"There is no predicted front. {error}"]
    figure = front_figure(study, front or [], front.knee() if front else None)
    if len(study.directions) == 2:
        for axis in "xy":
            values = np.array([value for trace in figure.data for value in trace[axis]], float)
            figure.layout[f"{axis}axis"].type = axis_type(values)
    words = "<br>".join(map(plain, textwrap.wrap(" ".join(caveats), _COLUMNS)))
    above = _CORNER | {"yanchor": "bottom", "font_size": 11}
    return figure.add_annotation(text=words, **above) if words else figure


def _diagnosis(study: Study) -> "Figure":
    *details, verdict = diagnose(study)._paragraphs
    return _words("Diagnosis", verdict, *details)


def _or_why_not(plot: Callable[[Study], "Figure"], study: Study, title: str) -> "Figure":
    try:
        return plot(study)
    except Exception as error:  # Nobody is there to catch it, and the other figures may be fine.
        return _words(title, f"This cannot be shown. {error}")


def _words(title: str, *paragraphs: str) -> "Figure":
    from plotly.graph_objects import Figure

    lines = [line for each in paragraphs for line in (*textwrap.wrap(each, _COLUMNS), "")][:-1]
    if len(lines) > _LINES:
        lines[_LINES - 1 :] = ["... optuna-mobo diagnose prints all of it."]
    hidden, margin = {"visible": False}, {"l": 20, "r": 0, "t": 50, "b": 0}
    figure = Figure().update_layout(
        title=title, xaxis=hidden, yaxis=hidden, margin=margin, template="none"
    )
    return figure.add_annotation(text="<br>".join(map(plain, lines)), yanchor="top", **_CORNER)
