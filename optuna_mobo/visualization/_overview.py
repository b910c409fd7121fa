"""Every figure that suits a study. One that cannot be drawn is replaced by the reason."""

import textwrap
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from optuna import Study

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
from optuna_mobo.visualization._text import axis_type, escape_markup

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

N_POINTS_IN_SUMMARY = 10  # of a predicted front, here and at the end of a command; by hand
_TEXT_COLUMNS = 80  # characters that fit across a figure; by hand
_TOP_LEFT = {"xref": "paper", "yref": "paper", "x": 0, "y": 1, "xanchor": "left"}
_TOP_LEFT |= {"align": "left", "showarrow": False}


def report_figures(study: Study) -> Iterator["Figure"]:
    """Yield the figures that change while a trial runs."""
    reports = (read_reports(t, len(study.directions)) for t in study.get_trials(deepcopy=False))
    if any(len(curve.finite().steps) for report in reports for curve in report.curves):
        yield _plot_or_explain(plot_learning_curves, study, "Learning Curves")


def result_figures(study: Study) -> Iterator["Figure"]:
    """Yield the figures that change when a trial ends."""
    trials = study.get_trials(deepcopy=False)
    if not any(trial.state.is_finished() for trial in trials):
        return
    if len(study.directions) > 1:
        yield _plot_or_explain(_front, study, "Observed and Predicted Fronts")
    yield _plot_or_explain(_diagnosis, study, "Diagnosis")
    if classify(trials, study.directions).best:
        yield _plot_or_explain(plot_progress, study, "Progress of the Front")
    yield _plot_or_explain(plot_cross_validation, study, "Cross-Validation")
    if any(map(records.read_evaluations, trials)):
        yield _plot_or_explain(plot_evaluations, study, "Evaluations")


def _front(study: Study) -> "Figure":
    """Return the observed and predicted fronts, with the knee marked and any caveats above."""
    front: Recommendation | None = None
    try:
        front, caveats = front_and_caveats(study, N_POINTS_IN_SUMMARY)
    except ValueError as error:
        caveats = [f"There is no predicted front. {error}"]
    figure = front_figure(study, front or [], front.knee() if front else None)
    if len(study.directions) == 2:
        for axis in "xy":
            values = np.array([value for trace in figure.data for value in trace[axis]], float)
            figure.layout[f"{axis}axis"].type = axis_type(values)
    note = "<br>".join(map(escape_markup, textwrap.wrap(" ".join(caveats), _TEXT_COLUMNS)))
    above = _TOP_LEFT | {"yanchor": "bottom", "font_size": 11}
    return figure.add_annotation(text=note, **above) if note else figure


def _diagnosis(study: Study) -> "Figure":
    *details, verdict = diagnose(study)._paragraphs
    return _text_figure("Diagnosis", verdict, *details)


def _plot_or_explain(plot: Callable[[Study], "Figure"], study: Study, title: str) -> "Figure":
    """Return ``plot(study)``, or a figure with the error's text if that fails."""
    try:
        return plot(study)
    except Exception as error:  # This runs in the background, and the other figures may be fine.
        return _text_figure(title, f"This cannot be shown. {error}")


def _text_figure(title: str, *paragraphs: str, max_lines: int = 23) -> "Figure":
    """Return a figure that holds only text, cut to the ``max_lines`` that fit it."""
    from plotly.graph_objects import Figure

    lines = [line for p in paragraphs for line in (*textwrap.wrap(p, _TEXT_COLUMNS), "")][:-1]
    if len(lines) > max_lines:
        lines[max_lines - 1 :] = ["... optuna-mobo diagnose prints all of it."]
    hidden, margin = {"visible": False}, {"l": 20, "r": 0, "t": 50, "b": 0}
    figure = Figure().update_layout(
        title=title, xaxis=hidden, yaxis=hidden, margin=margin, template="none"
    )
    text = "<br>".join(map(escape_markup, lines))
    return figure.add_annotation(text=text, yanchor="top", **_TOP_LEFT)
