"""What each trial reported while it trained, and how it ended."""

from typing import TYPE_CHECKING, Any

import numpy as np
from optuna import Study
from optuna.trial import TrialState

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._study.observed import names_of
from optuna_mobo._study.reports import Curve, read_reports
from optuna_mobo.visualization._text import axis_type, escape_markup

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# The legend's name, the colour and the marker at a curve's end.
_STYLES = {
    TrialState.PRUNED: ("Stopped", "#d9822b", "x"),
    TrialState.FAIL: ("Failed", "#777777", "triangle-down"),
    TrialState.COMPLETE: ("Finished", "#08519c", "circle"),
    TrialState.RUNNING: ("Running", "#2a9d6f", "circle-open"),
}


def plot_learning_curves(study: Study) -> "Figure":
    """Plot every reported curve against its steps, and mark where each finished or was stopped.

    There is a panel for each objective that changes during training. It takes curves from
    ``report`` and from Optuna's ``trial.report``, whichever sampler ran the study.
    """
    with requires("plots"):
        from plotly.subplots import make_subplots

    k, trials = len(study.directions), study.get_trials(deepcopy=False)
    curves = [[curve.finite() for curve in read_reports(trial, k).curves] for trial in trials]
    reported = [m for m in range(k) if any(len(c[m].steps) for c in curves)]
    changing = [m for m in reported if any(len(set(c[m].values)) > 1 for c in curves)]
    panels = changing or reported
    figure = make_subplots(rows=max(1, len(panels)), shared_xaxes=True)
    figure.update_layout(title="Learning Curves").update_xaxes(title="Step", row=len(panels) or 1)
    if not panels:
        warn("No trial has reported a value, so the figure is empty.")
    names = names_of(study)
    for row, m in enumerate(panels, start=1):
        drawn = [(t, c[m]) for t, c in zip(trials, curves, strict=True) if len(c[m].steps)]
        for state, (name, colour, symbol) in _STYLES.items():
            if group := {trial.number: curve for trial, curve in drawn if trial.state == state}:
                shared = {"name": name, "legendgroup": name, "row": row, "col": 1}
                shared["hovertemplate"] = "Trial %{customdata}, step %{x}: %{y:.4g}"
                figure.add_scatter(**_lines(group, colour), showlegend=False, **shared)
                is_first = name not in [trace.name for trace in figure.data if trace.showlegend]
                figure.add_scatter(**_ends(group, colour, symbol), showlegend=is_first, **shared)
        values = np.concatenate([curve.values for _, curve in drawn])
        figure.update_yaxes(title=escape_markup(names[m]), type=axis_type(values), row=row)
    return figure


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
