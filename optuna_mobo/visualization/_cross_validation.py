"""Each measurement beside its prediction from the other trials."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from optuna import Study

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._inspection.study_model import NothingToModel, StudyModel, with_model
from optuna_mobo._tensors import Array
from optuna_mobo.visualization import _colours
from optuna_mobo.visualization._text import axis_scale, escape_markup

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_TITLE = "Predicted against Measured, Leaving Each Trial Out"
_MIN_RATIO_FOR_LOG_AXES = 10  # of an output's extremes, and of its warp's slopes; by hand


class Panel(NamedTuple):
    """One output, in the user's units."""

    title: str
    trials: list[int]
    measured: Array
    predicted: Array
    low: Array
    high: Array
    scale: dict[str, Any]  # of both axes


def plot_cross_validation(study: Study) -> "Figure":
    """Plot each objective's and constraint's measurements against their leave-one-out predictions.

    Points near the diagonal are predicted well. The bars are 95% intervals for the measurement.
    """
    with requires("plots"):
        from plotly.graph_objects import Figure
        from plotly.subplots import make_subplots

    try:
        panels = with_model(study, validation_panels)
    except NothingToModel as error:
        warn(f"The figure is empty. {error}")
        return Figure().update_layout(title=_TITLE)

    columns = min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    titles = [panel.title for panel in panels]
    figure = make_subplots(rows, columns, subplot_titles=titles, vertical_spacing=0.3 / rows)
    for index, panel in enumerate(panels):
        draw_validation(figure, panel, row=index // columns + 1, col=index % columns + 1)
    height = None if rows == 1 else 330 * rows + 150  # Pixels, with 150 for the margins.
    return figure.update_layout(title=_TITLE, showlegend=False, height=height)


def validation_panels(fitted: StudyModel) -> list[Panel]:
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
        scale = axis_scale(measured, _MIN_RATIO_FOR_LOG_AXES if is_skewed else math.inf)
        title = escape_markup(fitted._output_names[output])
        if not math.isnan(validation.r2):
            title += f" (R² {validation.r2:.2f})"
        trials = [history.trials[row].number for row in validation.rows]
        low, high = np.sort(ends, axis=0)
        panels.append(Panel(title, trials, measured, predicted, low, high, scale))
    return panels


def draw_validation(figure: "Figure", panel: Panel, **cell: int) -> None:
    """Add a panel's points, error bars and diagonal to the subplot at ``cell``."""
    if not panel.trials:
        return
    is_log = panel.scale["type"] == "log"
    lowest, highest = panel.measured.min(), panel.measured.max()
    # A logarithmic axis has no zero, so predictions far below every measurement sit on its edge.
    edge = lowest / 3 if is_log else -math.inf
    predicted, low, high = (v.clip(min=edge) for v in (panel.predicted, panel.low, panel.high))
    figure.add_scatter(
        x=panel.measured.tolist(),
        y=predicted.tolist(),
        error_y={
            "array": (high - predicted).tolist(),
            "arrayminus": (predicted - low).tolist(),
            "color": _colours.TRANSLUCENT,
            "thickness": 1,
            "width": 0,
        },
        mode="markers",
        marker={"color": _colours.OBSERVED, "size": 6},
        hoverinfo="text",
        hovertext=[
            f"Trial {number}<br>measured: {measured:.4g}<br>predicted: {value:.4g}"
            for number, measured, value in zip(
                panel.trials, panel.measured, panel.predicted, strict=True
            )
        ],
        **cell,
    )
    line = {"color": _colours.NEUTRAL, "dash": "dash", "width": 1}
    figure.add_scatter(
        x=[lowest, highest], y=[lowest, highest], mode="lines", line=line, hoverinfo="skip", **cell
    )
    # The points set the range, since one wide interval would flatten them.
    plotted = np.r_[panel.measured, predicted]
    plotted = np.log10(plotted) if is_log else plotted
    margin = 0.08 * (np.ptp(plotted) or 1.0)
    axis: dict[str, Any] = {"range": [plotted.min() - margin, plotted.max() + margin], **cell}
    figure.update_xaxes(title="Measured", **panel.scale, **axis)
    figure.update_yaxes(title="Predicted" if cell["col"] == 1 else None, **panel.scale, **axis)
