"""Users' text and numbers in a figure."""

import html

import numpy as np

from optuna_mobo._tensors import Array

_WIDE = 30  # Positive values that span such a factor get a logarithmic axis.


def plain(text: object) -> str:
    """Escape what Plotly would take for HTML or LaTeX."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")


def axis_type(values: Array) -> str:
    finite = values[np.isfinite(values)]
    return "log" if len(finite) and 0 < _WIDE * finite.min() < finite.max() else "linear"
