"""Each measurement beside its prediction from the other trials."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from optuna import Study

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._inspection.study_model import NothingToModel, StudyModel, with_model
from optuna_mobo._tensors import Array
from optuna_mobo.visualization._text import plain

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_TITLE = "Predicted against Measured, Leaving Each Trial Out"
_COLUMNS, _ROW_HEIGHT = 3, 330
_LOG_RANGE = 10  # the ratio of largest to smallest value from which a heavy tail gets log axes


class _Panel(NamedTuple):
    """One output, in the user's units."""

    title: str
    trials: list[int]
    measured: Array
    predicted: Array
    low: Array
    high: Array
    is_log: bool


def plot_cross_validation(study: Study) -> "Figure":
    """Plot each objective's and constraint's measurements against their leave-one-out predictions.

    Points near the diagonal are predicted well. The bars are 95% intervals for the measurement.
    """
    with requires("plots"):
        from plotly.graph_objects import Figure
        from plotly.subplots import make_subplots

    try:
        panels = with_model(study, _panels)
    except NothingToModel as error:
        warn(f"The figure is empty. {error}")
        return Figure().update_layout(title=_TITLE)

    columns = min(len(panels), _COLUMNS)
    rows = math.ceil(len(panels) / columns)
    titles = [panel.title for panel in panels]
    figure = make_subplots(rows, columns, subplot_titles=titles, vertical_spacing=0.3 / rows)
    for index, panel in enumerate(panels):
        _draw(figure, panel, row=index // columns + 1, col=index % columns + 1)
    height = None if rows == 1 else rows * _ROW_HEIGHT + 150
    return figure.update_layout(title=_TITLE, showlegend=False, height=height)


def _panels(fitted: StudyModel) -> list[_Panel]:
    predictor, history = fitted._predictor, fitted._history
    signs = np.r_[history.signs, np.ones(len(fitted.constraint_names))]
    panels = []
    for output, (name, each) in enumerate(
        zip(fitted._output_names, predictor.validations, strict=True)
    ):
        reach = 2 * each.understatement() * each.std
        latent = np.zeros((3, len(each.rows), len(signs)))
        latent[..., output] = each.predicted + np.outer([0, -1, 1], reach)
        predicted, *ends = (
            signs[output] * predictor.to_raw_within_range(z)[:, output] for z in latent
        )
        measured = signs[output] * history.y[each.rows, output]
        is_wide = len(measured) > 0 and 0 < _LOG_RANGE * measured.min() < measured.max()
        is_log = is_wide and predictor.model.warp.skew[output] > math.log(_LOG_RANGE)
        title = plain(name) + ("" if math.isnan(each.r2) else f" (R² {each.r2:.2f})")
        trials = [history.trials[row].number for row in each.rows]
        low, high = np.sort(ends, axis=0)
        panels.append(_Panel(title, trials, measured, predicted, low, high, is_log))
    return panels


def _draw(figure: "Figure", panel: _Panel, **at: int) -> None:
    if not panel.trials:
        return
    least, most = panel.measured.min(), panel.measured.max()
    # A logarithmic axis has no zero, so predictions far below every measurement sit on its edge.
    edge = least / 3 if panel.is_log else -math.inf
    predicted, low, high = (v.clip(min=edge) for v in (panel.predicted, panel.low, panel.high))
    figure.add_scatter(
        x=panel.measured.tolist(),
        y=predicted.tolist(),
        error_y={
            "array": (high - predicted).tolist(),
            "arrayminus": (predicted - low).tolist(),
            "color": "#9ecae1",
            "thickness": 1,
            "width": 0,
        },
        mode="markers",
        marker={"color": "#08519c", "size": 6},
        hoverinfo="text",
        hovertext=[
            f"Trial {number}<br>measured: {measured:.4g}<br>predicted: {value:.4g}"
            for number, measured, value in zip(
                panel.trials, panel.measured, panel.predicted, strict=True
            )
        ],
        **at,
    )
    line = {"color": "#888888", "dash": "dash", "width": 1}
    figure.add_scatter(
        x=[least, most], y=[least, most], mode="lines", line=line, hoverinfo="skip", **at
    )
    # The points set the range, since one wide interval would flatten them.
    shown = np.r_[panel.measured, predicted]
    shown = np.log10(shown) if panel.is_log else shown
    margin = 0.08 * (np.ptp(shown) or 1.0)
    axis: dict[str, Any] = {"range": [shown.min() - margin, shown.max() + margin], **at}
    if panel.is_log:  # Plotly would label 0.04 with a bare 4.
        decades = range(math.floor(shown.min()), math.ceil(shown.max()) + 1)
        steps = (1,) if np.ptp(shown) > 2 else (1, 2, 5)
        axis["tickvals"] = [step * 10.0**decade for decade in decades for step in steps]
        axis["ticktext"] = [f"{value:g}" for value in axis["tickvals"]]
    kind = "log" if panel.is_log else "linear"
    figure.update_xaxes(title="Measured", type=kind, **axis)
    figure.update_yaxes(title="Predicted" if at["col"] == 1 else None, type=kind, **axis)
