"""The report's figures. Each has one pair of axes, and leaves every name to the page.

Plotly cannot wrap text, so a name in a figure would be clipped or overprinted in a narrow window.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from optuna import Study

from optuna_mobo._inspection.recommendation import RecommendedPoint
from optuna_mobo._inspection.study_model import StudyModel
from optuna_mobo._study.observed import Observed, names_of, signs_of
from optuna_mobo._study.reports import Curve
from optuna_mobo.visualization._cross_validation import draw_validation, validation_panels
from optuna_mobo.visualization._learning_curves import Curves, draw_curves
from optuna_mobo.visualization._parallel import parallel_traces
from optuna_mobo.visualization._pareto_front import PointSet, markers, point_sets
from optuna_mobo.visualization._progress import plot_progress
from optuna_mobo.visualization._text import axis_scale

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Panel(NamedTuple):
    data: list[dict[str, Any]]
    layout: dict[str, Any]
    x_name: str = ""
    y_name: str = ""
    ranges: Sequence[tuple[float, float]] = ()  # of parallel axes: the worst and the best value


def front_panels(
    study: Study,
    observed: Observed,
    points: Sequence[RecommendedPoint],
    suggested: RecommendedPoint | None,
) -> list[Panel]:
    """Return the view that suits the number of objectives, or none if there is nothing to draw.

    One objective is drawn against the trials, two or three in pairs, and more on parallel axes.
    """
    names = names_of(study)
    if not (any(observed) or points):
        return []
    if len(names) == 1:
        return [_history(study, observed, names[0])] if any(observed) else []
    if len(names) > 3:
        fronts = Observed(observed.best, [], [], []) if observed.best else observed
        return [_parallel(study, point_sets(study, fronts, points, suggested))]
    sets = point_sets(study, observed, points, suggested)
    values = np.vstack([point_set.values for point_set in sets])
    return [
        Panel(
            [markers(point_set, {"x": x, "y": y}) for point_set in sets],
            {"xaxis": axis_scale(values[:, x]), "yaxis": axis_scale(values[:, y])},
            names[x],
            names[y],
        )
        for x, y in combinations(range(len(names)), 2)
    ]


def _history(study: Study, observed: Observed, name: str) -> Panel:
    sets = point_sets(study, observed, [], None)
    groups = filter(
        None, (observed.infeasible, observed.unknown, observed.dominated, observed.best)
    )
    renamed = {"Observed front": "Best trial", "Dominated": "Other trials"}
    data: list[dict[str, Any]] = [
        markers(point_set, {"y": 0}) | {"x": [trial.number for trial in trials]}
        for point_set, trials in zip(sets, groups, strict=True)
    ]
    for trace in data:
        trace["name"] = renamed.get(trace["name"], trace["name"])
    values = np.vstack([point_set.values for point_set in sets])
    return Panel(data, {"yaxis": axis_scale(values)}, "Trial", name)


def _parallel(study: Study, sets: list[PointSet]) -> Panel:
    """Return an axis for each objective. They lie flat, so that their names have room beside."""
    traces, best, worst = parallel_traces([(s.values, s.trace) for s in sets], signs_of(study))
    for trace, point_set in zip(traces, sets, strict=True):
        is_suggested = trace["name"] == "Suggested"
        trace["x"], trace["y"] = trace["y"], trace["x"]
        trace["marker"] = trace["marker"] | {"size": 12 if is_suggested else 5}
        trace["line"]["width"] = 4 if is_suggested else 1
        trace["opacity"] = float(np.clip(len(point_set.values) ** -0.2, 0.2, 1))
    hidden = {"showticklabels": False, "zeroline": False}
    layout = {
        "xaxis": hidden | {"range": [-0.04, 1.04], "showgrid": False},
        "yaxis": hidden | {"range": [len(best) - 0.5, -0.5], "dtick": 1, "gridwidth": 3},
        "margin": {"l": 0, "r": 0, "t": 0, "b": 0},
    }
    return Panel(traces, layout, ranges=list(zip(worst.tolist(), best.tolist(), strict=True)))


def validation(fitted: StudyModel) -> list[Panel]:
    """Return each output's measurements against their leave-one-out predictions."""
    from plotly.subplots import make_subplots

    panels = []
    for output in validation_panels(fitted):
        draw_validation(figure := make_subplots(), output, row=1, col=1)
        panels.append(_panel_of(figure, "Measured", "Predicted"))
    return panels


def progress(study: Study) -> Panel:
    figure = plot_progress(study)
    return _panel_of(figure, "Trial", figure.layout.yaxis.title.text)


def learning_curves(curves: Curves, name: str, max_points: int = 20_000) -> Panel:
    """Return one objective's curves, thinned to about ``max_points`` in all."""
    from plotly.subplots import make_subplots

    thinned, most = [], max(10, max_points // len(curves))
    for trial, (steps, values) in curves:
        kept = np.linspace(0, len(steps) - 1, min(most, len(steps))).round().astype(int)
        thinned.append((trial, Curve(steps[kept], values[kept])))
    draw_curves(figure := make_subplots(), thinned, row=1)
    return _panel_of(figure, "Step", name)


def _panel_of(figure: "Figure", x_name: str, y_name: str) -> Panel:
    """Return a figure's traces and axes, without its titles."""
    parts = figure.update_xaxes(title=None).update_yaxes(title=None).to_dict()
    axes = {axis: parts["layout"].get(axis, {}) for axis in ("xaxis", "yaxis")}
    return Panel(parts["data"], axes, x_name, y_name)
