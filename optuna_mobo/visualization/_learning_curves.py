"""What each trial reported while it trained, and how it ended."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._study.observed import names_of
from optuna_mobo._study.reports import Curve, read_reports
from optuna_mobo.visualization import _colours
from optuna_mobo.visualization._text import axis_scale, escape_markup

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Curves = list[tuple[FrozenTrial, Curve]]

# The legend's name, the colour and the marker at a curve's end.
_STYLES = {
    TrialState.PRUNED: ("Stopped", _colours.STOPPED, "x"),
    TrialState.FAIL: ("Failed", _colours.NEUTRAL, "triangle-down"),
    TrialState.COMPLETE: ("Finished", _colours.OBSERVED, "circle"),
    TrialState.RUNNING: ("Running", _colours.SUGGESTED, "circle-open"),
}


def plot_learning_curves(study: Study) -> "Figure":
    """Plot every reported curve against its steps, and mark where each finished or was stopped.

    There is a panel for each objective that changes during training. It takes curves from
    ``report`` and from Optuna's ``trial.report``, whichever sampler ran the study.
    """
    with requires("plots"):
        from plotly.subplots import make_subplots

    panels = curves_by_objective(study.get_trials(deepcopy=False), len(study.directions))
    figure = make_subplots(rows=max(1, len(panels)), shared_xaxes=True)
    figure.update_layout(title="Learning Curves").update_xaxes(title="Step", row=len(panels) or 1)
    if not panels:
        warn("No trial has reported a value, so the figure is empty.")
    for row, (objective, curves) in enumerate(panels.items(), start=1):
        draw_curves(figure, curves, row)
        figure.update_yaxes(title=escape_markup(names_of(study)[objective]), row=row)
    return figure


def curves_by_objective(trials: Sequence[FrozenTrial], k: int) -> dict[int, Curves]:
    """Return the finite curves of the objectives that change in training, or else of any."""
    reported: dict[int, Curves] = {}
    for trial in trials:
        for objective, curve in enumerate(read_reports(trial, k).curves):
            if len((finite := curve.finite()).steps):
                reported.setdefault(objective, []).append((trial, finite))
    changing = [m for m, curves in reported.items() if any(np.ptp(c.values) for _, c in curves)]
    return {objective: reported[objective] for objective in sorted(changing or reported)}


def draw_curves(figure: "Figure", curves: Curves, row: int) -> None:
    """Add one objective's curves to a row of subplots, coloured by how their trials ended."""
    for state, (name, colour, symbol) in _STYLES.items():
        if group := {trial.number: curve for trial, curve in curves if trial.state == state}:
            shared = {"name": name, "legendgroup": name, "row": row, "col": 1}
            shared["hovertemplate"] = "Trial %{customdata}, step %{x}: %{y:.4g}"
            figure.add_scatter(**_lines(group, colour), showlegend=False, **shared)
            is_first = name not in [trace.name for trace in figure.data if trace.showlegend]
            figure.add_scatter(**_ends(group, colour, symbol), showlegend=is_first, **shared)
    figure.update_yaxes(axis_scale(np.concatenate([c.values for _, c in curves])), row=row)


def _lines(curves: dict[int, Curve], colour: str) -> dict[str, Any]:
    """Return all curves as one trace with gaps, since a trace for each is slow to draw."""
    return {
        "x": [step for curve in curves.values() for step in (*curve.steps.tolist(), None)],
        "y": [value for curve in curves.values() for value in (*curve.values.tolist(), None)],
        "customdata": [number for number, curve in curves.items() for _ in (*curve.steps, None)],
        "mode": "lines",
        "line": {"color": colour, "width": 1},
        "opacity": 0.6,
    }


def _ends(curves: dict[int, Curve], colour: str, symbol: str) -> dict[str, Any]:
    """Return a trace with a marker at the last report of each curve."""
    return {
        "x": [int(curve.steps[-1]) for curve in curves.values()],
        "y": [float(curve.values[-1]) for curve in curves.values()],
        "customdata": list(curves),
        "mode": "markers",
        "marker": {"color": colour, "symbol": symbol, "size": 7},
    }
