"""A front of many objectives, with a vertical axis for each and a line for each point."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from optuna_mobo._inspection.text_tables import format_cell
from optuna_mobo._tensors import Array

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def parallel_lines(
    groups: Sequence[tuple[Array, dict[str, Any]]], titles: Sequence[str], signs: Array
) -> "Figure":
    """Return a parallel-coordinates figure, with each objective's best value at the top.

    Each group has values ``(p, K)``, and a trace with a ``hovertext`` for each row. Plotly's own
    parallel coordinates need WebGL, and have neither a legend nor hover texts.
    """
    from plotly.graph_objects import Figure

    k = len(titles)
    figure = Figure().update_layout(
        xaxis={"tickvals": list(range(k)), "ticktext": list(titles), "zeroline": False},
        yaxis={"tickvals": [0, 1], "ticktext": ["worst", "best"], "range": [-0.12, 1.12]},
    )
    if not groups:
        return figure
    traces, best, worst = parallel_traces(groups, signs)
    figure.add_traces(traces)
    for axis in range(k):
        for height, end in (1.08, best), (-0.08, worst):
            label = format_cell(float(end[axis]))
            figure.add_annotation(x=axis, y=height, text=label, showarrow=False)
    return figure


def parallel_traces(
    groups: Sequence[tuple[Array, dict[str, Any]]], signs: Array
) -> tuple[list[dict[str, Any]], Array, Array]:
    """Return a trace for each group, and each objective's best and worst value ``(K,)``.

    A trace's ``x`` is the objective's position, and its ``y`` runs from 0 at the worst to 1.
    """
    k = len(signs)
    pooled = np.ma.masked_invalid(np.vstack([values for values, _ in groups]) * signs)
    best, worst = pooled.min(axis=0).filled(0), pooled.max(axis=0).filled(0)
    span = np.where(worst > best, worst - best, 1.0)
    traces = []
    for values, trace in groups:
        heights = (1 - (values * signs - best) / span).clip(0, 1).tolist()
        lines = {
            "x": [*range(k), None] * len(values),
            "y": [height for row in heights for height in (*row, None)],
            "hovertext": [text for text in trace["hovertext"] for _ in range(k + 1)],
            "line": {"color": trace["marker"]["color"], "width": 1},
        }
        traces.append(trace | lines | {"mode": "lines+markers", "hoverinfo": "text"})
    return traces, best * signs, worst * signs
