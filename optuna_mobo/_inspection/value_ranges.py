"""The values that an objective can take, as far as its measurements suggest.

A Gaussian process knows no bounds, and promises negative times and errors above 1.
"""

import math
from typing import NamedTuple

import numpy as np

from optuna_mobo._inspection.noise import is_count
from optuna_mobo._tensors import Array


class Possible(NamedTuple):
    """Each field is ``(M,)``, raw and minimised."""

    low: Array
    high: Array
    whole: Array


def possible_values(y: Array, floor: Array) -> Possible:
    """From the measurements ``y`` ``(rows, M)``, and the objectives' ties for best, ``floor``.

    Constraints get no bounds: that none has been broken does not mean that none can be.
    """
    m = y.shape[1]
    low, high, whole = np.full(m, -math.inf), np.full(m, math.inf), np.zeros(m, bool)
    for index, tie in enumerate(floor):
        values = y[~np.isnan(y[:, index]), index]
        whole[index] = is_count(values)
        if len(values) and (values >= 0).all():
            low[index], high[index] = _magnitudes(values, whole[index], (1.0,))
        elif len(values) and (values <= 0).all():  # A score, which may be in per cent.
            least, most = _magnitudes(-values, whole[index], (1.0, 100.0))
            low[index], high[index] = -most, -least
        low[index] = max(low[index], tie)
    return Possible(low, high, whole)


def _magnitudes(values: Array, whole: bool, full_marks: tuple[float, ...]) -> tuple[float, float]:
    """A count that was never 0 starts at 1, and what never passed full marks is a share."""
    if whole:
        return min(values.min(), 1.0), math.inf
    return 0.0, next((mark for mark in full_marks if values.max() <= mark), math.inf)
