"""Each measurement beside its prediction from the other trials."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from optuna import Study

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._inspection.study_model import NothingToModel, StudyModel, with_model
from optuna_mobo._tensors import Array
from optuna_mobo.visualization._text import axis_type, escape_markup

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_TITLE = "Predicted against Measured, Leaving Each Trial Out"
_MIN_RATIO_FOR_LOG_AXES = 10  # of an output's extremes, and of its warp's slopes; by hand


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

    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    titles = [panel.title for panel in panels]
    figure = make_subplots(rows, columns, subplot_titles=titles, vertical_spacing=0.3 / rows)
    for index, panel in enumerate(panels):
        _draw(figure, panel, row=index // columns + 1, col=index % columns + 1)
    height = None if rows == 1 else 330 * rows + 150  # Pixels, with 150 for the margins.
    return figure.update_layout(title=_TITLE, showlegend=False, height=height)


def _panels(fitted: StudyModel) -> list[_Panel]:
    """Return each output's measurements, leave-one-out medians and calibrated 95% intervals."""
    predictor, history = fitted._predictor, fitted._history
    signs = np.r_[history.signs, np.ones(len(fitted.constraint_names))]
    panels = []
    for output, validation in enumerate(predictor.validations):
        half_width = 2 * validation.calibration_factor() * validation.std
        latent = np.zeros((3, len(validation.rows), len(signs)))
        latent[..., output] = validation.predicted + np.outer([0, -1, 1], half_width)
        raw = [predictor.to_raw_within_range(values)[:, output] for values in latent]
        predicted, *ends = signs[output] * np.array(raw)
        measured = signs[output] * history.y[validation.rows, output]
        is_skewed = predictor.model.warp.skew[output] > math.log(_MIN_RATIO_FOR_LOG_AXES)
        is_log = is_skewed and axis_type(measured, _MIN_RATIO_FOR_LOG_AXES) == "log"
        title = escape_markup(fitted._output_names[output])
        if not math.isnan(validation.r2):
            title += f" (R² {validation.r2:.2f})"
        trials = [history.trials[row].number for row in validation.rows]
        low, high = np.sort(ends, axis=0)
        panels.append(_Panel(title, trials, measured, predicted, low, high, is_log))
    return panels


def _draw(figure: "Figure", panel: _Panel, **cell: int) -> None:
    """Add a panel's points, error bars and diagonal to the subplot at ``cell``."""
    if not panel.trials:
        return
    lowest, highest = panel.measured.min(), panel.measured.max()
    # A logarithmic axis has no zero, so predictions far below every measurement sit on its edge.
    edge = lowest / 3 if panel.is_log else -math.inf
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
        **cell,
    )
    line = {"color": "#888888", "dash": "dash", "width": 1}
    figure.add_scatter(
        x=[lowest, highest], y=[lowest, highest], mode="lines", line=line, hoverinfo="skip", **cell
    )
    # The points set the range, since one wide interval would flatten them.
    plotted = np.r_[panel.measured, predicted]
    plotted = np.log10(plotted) if panel.is_log else plotted
    margin = 0.08 * (np.ptp(plotted) or 1.0)
    axis: dict[str, Any] = {"range": [plotted.min() - margin, plotted.max() + margin], **cell}
    if panel.is_log:  # Plotly would label 0.04 with a bare 4.
        decades = range(math.floor(plotted.min()), math.ceil(plotted.max()) + 1)
        steps = (1,) if np.ptp(plotted) > 2 else (1, 2, 5)
        axis["tickvals"] = [step * 10.0**decade for decade in decades for step in steps]
        axis["ticktext"] = [f"{value:g}" for value in axis["tickvals"]]
    scale = "log" if panel.is_log else "linear"
    figure.update_xaxes(title="Measured", type=scale, **axis)
    figure.update_yaxes(title="Predicted" if cell["col"] == 1 else None, type=scale, **axis)
