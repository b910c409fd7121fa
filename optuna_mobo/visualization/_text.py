"""Users' text and numbers in a figure."""

import html

import numpy as np

from optuna_mobo._tensors import Array


def escape_markup(text: object) -> str:
    """Return ``text`` with everything escaped that Plotly would take for HTML or LaTeX."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")


def axis_type(values: Array, min_ratio: float = 30) -> str:
    """Return Plotly's axis type: logarithmic if ``values`` are positive and span that ratio."""
    finite = values[np.isfinite(values)]
    return "log" if len(finite) and 0 < min_ratio * finite.min() < finite.max() else "linear"
