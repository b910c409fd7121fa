"""The values that an objective can take, as far as its measurements suggest.

A Gaussian process is unbounded, so it can predict negative times and error rates above 1.
"""

import math
from typing import NamedTuple

import numpy as np

from optuna_mobo._inspection.noise import is_count
from optuna_mobo._tensors import Array


class ValueRanges(NamedTuple):
    """Each field is ``(M,)``, raw and minimised."""

    low: Array
    high: Array
    is_integer: Array


def infer_value_ranges(y: Array, floor: Array) -> ValueRanges:
    """Return each output's range, as its measurements ``y`` ``(n, M)`` suggest.

    An objective keeps the sign that it has always had, and does not go below ``floor`` ``(K,)``, a
    best value that several trials share. Nor does it beat its best value by more than its whole
    range. Constraints get no bounds: one that has always held can still be violated.
    """
    m = y.shape[1]
    low, high, is_integer = np.full(m, -math.inf), np.full(m, math.inf), np.zeros(m, bool)
    for index, tied_best in enumerate(floor):
        values = y[~np.isnan(y[:, index]), index]
        is_integer[index] = is_count(values)
        if len(values) and (values >= 0).all():
            low[index], high[index] = _bounds(values, is_integer[index], (1.0,))
        elif len(values) and (values <= 0).all():  # A maximised score, which may be in per cent.
            smallest, largest = _bounds(-values, is_integer[index], (1.0, 100.0))
            low[index], high[index] = -largest, -smallest
        far = values.min() - np.ptp(values) if len(values) > 2 else -math.inf
        low[index] = max(low[index], tied_best, np.floor(far) if is_integer[index] else far)
    return ValueRanges(low, high, is_integer)


def _bounds(values: Array, is_integer: bool, maxima: tuple[float, ...]) -> tuple[float, float]:
    """Return the lower and upper bound of an output whose ``values`` are not negative.

    A count that was never 0 starts at 1. Any other output is taken for a proportion, and ends at
    the first of ``maxima`` that it has never exceeded.
    """
    if is_integer:
        return min(values.min(), 1.0), math.inf
    return 0.0, next((high for high in maxima if values.max() <= high), math.inf)
