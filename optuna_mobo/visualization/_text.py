"""Users' text and numbers in a figure."""

import html
import math
from typing import Any

import numpy as np

from optuna_mobo._tensors import Array


def escape_markup(text: object) -> str:
    """Return ``text`` with everything escaped that Plotly would take for HTML or LaTeX."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")


def axis_scale(values: Array, min_ratio: float = 30) -> dict[str, Any]:
    """Return an axis's layout: logarithmic if ``values`` are positive and span that ratio."""
    finite = values[np.isfinite(values)]
    if not (len(finite) and 0 < finite.min() < finite.max() / min_ratio):
        return {"type": "linear"}
    decades = np.ptp(np.log10(finite))
    # Without a format, Plotly would label 0.5, 5 and 50 alike, with a bare 5.
    step = "D2" if decades < 2 else math.ceil(decades / 5)
    return {"type": "log", "dtick": step, "tickformat": "~g"}
