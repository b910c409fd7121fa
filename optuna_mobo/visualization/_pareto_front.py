"""The observed front beside the predicted one."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from optuna import Study
from optuna.trial import FrozenTrial

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._inspection.recommendation import RecommendedPoint, recommend
from optuna_mobo._study.observed import classify
from optuna_mobo.visualization._text import plain

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Trace = dict[str, Any]

_PREDICTED_COLOUR = "#d55e00"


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
            Needed if the study has more than three. The fronts are still those of all objectives.
        target_names: The axes' titles. By default, the study's metric names.
        include_dominated_trials: Also show the dominated and the infeasible trials.
        recommendation: The predicted front. By default, ``recommend(study)``. Its error bars
            reach one ``stds`` to each side.
    """
    with requires("plots"):
        from plotly.graph_objects import Figure

    names = study.metric_names or [f"Objective {k}" for k in range(len(study.directions))]
    axes = _axes(names, objectives)
    if target_names is None:
        target_names = [names[k] for k in axes.values()]
    elif isinstance(target_names, str) or len(target_names) != len(axes):
        raise ValueError(f"target_names must be {len(axes)} titles, not {target_names!r}.")

    observed = classify(study.get_trials(deepcopy=False), study.directions)
    groups: list[tuple[str, list[FrozenTrial], Trace]] = [
        ("Infeasible", observed.infeasible, {"color": "#bbbbbb", "symbol": "x", "size": 6}),
        ("Feasibility unknown", observed.unknown, {"color": "#888888", "symbol": "circle-open"}),
        ("Dominated", observed.dominated, {"color": "#9ecae1", "size": 6}),
    ] * include_dominated_trials
    groups.append(("Observed front", observed.best, {"color": "#08519c", "size": 10}))
    traces = [_observed(name, trials, marker, axes) for name, trials, marker in groups if trials]
    if points := _predict(study) if recommendation is None else recommendation:
        traces.append(_predicted(points, axes))

    titles = {
        f"{axis}axis": {"title": {"text": plain(name)}}
        for axis, name in zip(axes, target_names, strict=True)
    }
    is_flat = len(axes) == 2
    kind = {"type": "scatter" if is_flat else "scatter3d", "mode": "markers", "hoverinfo": "text"}
    figure = Figure([trace | kind for trace in traces], titles if is_flat else {"scene": titles})
    if not is_flat:
        figure.update_traces(marker_size=4)  # Plotly draws them much larger in a scene.
    return figure.update_layout(title="Observed and Predicted Fronts", showlegend=True)


def _axes(names: list[str], objectives: Sequence[int | str] | None) -> dict[str, int]:
    """The position of the objective on each of the axes "x", "y" and perhaps "z"."""
    if len(names) == 1:
        raise ValueError(
            "A front needs two objectives or more. For one, use "
            "optuna.visualization.plot_optimization_history."
        )
    positions: dict[int | str, int] = {key: k for k, name in enumerate(names) for key in (k, name)}
    chosen = range(len(names)) if objectives is None else objectives
    if len(chosen) not in (2, 3) or not all(key in positions for key in chosen):
        raise ValueError(
            f"objectives must pick two or three of {names}, by name or by position, such as "
            f"objectives=[0, 1]. It was {objectives!r}."
        )
    return {axis: positions[key] for axis, key in zip("xyz", chosen, strict=False)}


def _predict(study: Study) -> Sequence[RecommendedPoint]:
    try:
        return recommend(study)
    except ValueError as error:
        warn(f"The figure has no predicted front. {error}")
        return []


def _observed(name: str, trials: list[FrozenTrial], marker: Trace, axes: dict[str, int]) -> Trace:
    return {
        "name": name,
        "marker": marker,
        "hovertext": [
            _hover(f"Trial {trial.number}", trial.values, trial.constraints, trial.params)
            for trial in trials
        ],
        **{axis: [trial.values[k] for trial in trials] for axis, k in axes.items()},
    }


def _predicted(points: Sequence[RecommendedPoint], axes: dict[str, int]) -> Trace:
    trace: Trace = {
        "name": "Predicted front",
        "marker": {"color": _PREDICTED_COLOUR, "symbol": "diamond", "size": 7},
        "hovertext": [
            _hover(
                "Not tried" if point.trial_number is None else f"Trial {point.trial_number}",
                point.values,
                {"feasibility": point.feasibility},
                point.params,
            )
            for point in points
        ],
    }
    for axis, k in axes.items():
        trace[axis] = [point.values[k] for point in points]
        stds = [point.stds[k] for point in points]
        trace[f"error_{axis}"] = {"array": stds, "color": _PREDICTED_COLOUR, "thickness": 0.7}
    return trace


def _hover(title: str, values: Sequence[float], *details: Mapping[str, Any]) -> str:
    lines = [title, "values: " + ", ".join(f"{value:.4g}" for value in values)]
    for mapping in details:
        for name, value in mapping.items():
            lines.append(f"{name}: {value:.4g}" if isinstance(value, float) else f"{name}: {value}")
    return "<br>".join(map(plain, lines))
