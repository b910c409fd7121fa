"""The observed front beside the predicted one."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._inspection.recommendation import RecommendedPoint, recommend
from optuna_mobo._study.observed import Observed, classify, names_of, signs_of
from optuna_mobo._study.standard_errors import objective_errors
from optuna_mobo._tensors import Array
from optuna_mobo.visualization import _colours
from optuna_mobo.visualization._parallel import parallel_lines
from optuna_mobo.visualization._text import escape_markup

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Trace = dict[str, Any]

_AXIS_LETTERS = "xyz"


class PointSet(NamedTuple):
    trace: Trace
    values: Array  # (p, K)
    stds: Array | None = None


def plot_pareto_front(
    study: Study,
    *,
    objectives: Sequence[int | str] | None = None,
    target_names: Sequence[str] | None = None,
    include_dominated_trials: bool = True,
    recommendation: Sequence[RecommendedPoint] | None = None,
) -> "Figure":
    """Plot the complete trials, their feasible front, and the predicted front with error bars.

    Args:
        study: Any study with two objectives or more.
        objectives: The two or three objectives on the axes, by position or by metric name.
            The fronts are still those of all objectives. By default, a study with more than three
            gets a vertical axis for each, and a line for each point of the fronts.
        target_names: The axes' titles. By default, the study's metric names.
        include_dominated_trials: Also show the dominated and the infeasible trials.
        recommendation: The predicted front. By default, ``recommend(study)``. Its error bars
            reach one ``stds`` to each side, and those of trials one given standard error.
    """
    with requires("plots"):
        from plotly.graph_objects import Figure

    axes, titles = _axes(study, objectives, target_names)  # Before a model is fitted.
    points = _predict(study) if recommendation is None else recommendation
    is_parallel = len(axes) > len(_AXIS_LETTERS)
    observed = classify(study.get_trials(deepcopy=False), study.directions)
    if is_parallel or not include_dominated_trials:
        observed = Observed(observed.best, [], [], [])
    sets = point_sets(study, observed, points, None)
    if is_parallel:
        figure = parallel_lines([(s.values, s.trace) for s in sets], titles, signs_of(study))
    else:
        letters = dict(zip(_AXIS_LETTERS, axes, strict=False))
        layout = {f"{a}axis": {"title": {"text": t}} for a, t in zip(letters, titles, strict=True)}
        traces = [markers(point_set, letters) for point_set in sets]
        figure = Figure(traces, layout if len(axes) == 2 else {"scene": layout})
    return figure.update_layout(title="Observed and Predicted Fronts", showlegend=True)


def point_sets(
    study: Study,
    observed: Observed,
    points: Sequence[RecommendedPoint],
    suggested: RecommendedPoint | None,
) -> list[PointSet]:
    """Return each kind of point that occurs, in the order in which they are drawn."""
    unknown = {"color": _colours.NEUTRAL, "symbol": "circle-open"}
    groups: list[tuple[str, list[FrozenTrial], Trace]] = [
        (
            "Infeasible",
            observed.infeasible,
            {"color": _colours.INFEASIBLE, "symbol": "x-thin-open"},
        ),
        ("Feasibility unknown", observed.unknown, unknown),
        ("Dominated", observed.dominated, {"color": _colours.TRANSLUCENT, "size": 6}),
        ("Observed front", observed.best, {"color": _colours.OBSERVED, "size": 9}),
    ]
    sets = [_observed(study, name, trials, marker) for name, trials, marker in groups if trials]
    if points:
        marker = {"color": _colours.PREDICTED, "symbol": "diamond", "size": 7}
        sets.append(_predicted("Predicted front", points, marker))
    if suggested:
        marker = {"color": _colours.SUGGESTED, "symbol": "square-open", "size": 17}
        marker["line"] = {"width": 3}
        sets.append(_predicted("Suggested", [suggested], marker)._replace(stds=None))
    return sets


def _axes(
    study: Study, objectives: Sequence[int | str] | None, titles: Sequence[str] | None
) -> tuple[list[int], list[str]]:
    """Return the position of each axis's objective, and the axes' titles."""
    names = names_of(study)
    if len(names) == 1:
        raise ValueError(
            "A front needs two objectives or more. For one, use "
            "optuna.visualization.plot_optimization_history."
        )
    positions: dict[int | str, int] = {key: k for k, name in enumerate(names) for key in (k, name)}
    if objectives is None:
        objectives = range(len(names))
    elif len(objectives) not in (2, 3) or not all(key in positions for key in objectives):
        raise ValueError(
            f"objectives must pick two or three of {names}, by name or by position, such as "
            f"objectives=[0, 1]. It was {objectives!r}."
        )
    axes = [positions[key] for key in objectives]
    if titles is None:
        titles = [names[k] for k in axes]
    elif isinstance(titles, str) or len(titles) != len(axes):
        raise ValueError(f"target_names must be {len(axes)} titles, not {titles!r}.")
    return axes, [escape_markup(title) for title in titles]


def _predict(study: Study) -> Sequence[RecommendedPoint]:
    """Return ``recommend(study)``, or no points and a warning if the study has no model."""
    try:
        return recommend(study)
    except ValueError as error:
        warn(f"The figure has no predicted front. {error}")
        return []


def _observed(study: Study, name: str, trials: list[FrozenTrial], marker: Trace) -> PointSet:
    """Return the trials as measured, with error bars if any has a given standard error."""
    texts = [_hover(f"Trial {t.number}", t.values, t.constraints, t.params) for t in trials]
    trace = {"name": name, "marker": marker, "hovertext": texts}
    errors = np.array([objective_errors(study, trial) for trial in trials])
    values = np.array([trial.values for trial in trials])
    return PointSet(trace, values, errors if errors.any() else None)


def _predicted(name: str, points: Sequence[RecommendedPoint], marker: Trace) -> PointSet:
    texts = [
        _hover(
            "Not tried" if point.trial_number is None else f"Trial {point.trial_number}",
            point.values,
            {"feasibility": point.feasibility},
            point.constraints,
            point.params,
        )
        for point in points
    ]
    values, stds = np.array([(point.values, point.stds) for point in points]).swapaxes(0, 1)
    return PointSet({"name": name, "marker": marker, "hovertext": texts}, values, stds)


def markers(points: PointSet, axes: dict[str, int]) -> Trace:
    """Return a 2D or 3D scatter trace. ``axes`` maps each axis's letter to its objective."""
    trace: Trace = points.trace | {"type": "scatter", "mode": "markers", "hoverinfo": "text"}
    for axis, k in axes.items():
        trace[axis] = points.values[:, k].tolist()
        if points.stds is not None:
            style = {"color": trace["marker"]["color"], "thickness": 0.7, "width": 0}
            trace[f"error_{axis}"] = {"array": points.stds[:, k].tolist(), **style}
    if len(axes) < len(_AXIS_LETTERS):
        return trace
    # In a scene, Plotly has fewer symbols, and draws them much larger.
    symbol = trace["marker"].get("symbol", "circle").removesuffix("-thin-open")
    marker = trace["marker"] | {"symbol": symbol, "size": trace["marker"].get("size", 6) / 2}
    return trace | {"type": "scatter3d", "marker": marker}


def _hover(title: str, values: Sequence[float], *details: Mapping[str, Any]) -> str:
    """Return a point's hover text: its title, its values, and a line for each detail."""
    lines = [title, "values: " + ", ".join(f"{value:.4g}" for value in values)]
    for mapping in details:
        for name, value in mapping.items():
            lines.append(f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}")
    return "<br>".join(map(escape_markup, lines))
