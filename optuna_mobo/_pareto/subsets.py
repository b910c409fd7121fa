"""Choosing a few points that represent many."""

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from optuna_mobo._tensors import Array


def nonzero_span(values: Array, axis: int = 0) -> Array:
    """Return the range of ``values`` along ``axis``, which is kept, with one in place of zero."""
    span = np.ptp(values, axis=axis, keepdims=True)
    return np.where(span > 0, span, 1.0)


def distance_to(x: Array, points: Array) -> Array:
    """Return the distance from each row of ``x`` to the nearest of ``points``, or infinity."""
    return cdist(x, points).min(axis=1, initial=np.inf)


def is_properly_nondominated(
    objectives: Array, min_trade_off: float, min_span: Array | float
) -> Array:
    """Return which rows are properly Pareto-optimal, that is, with bounded trade-offs.

    A row is left out if it gives up a whole span of one objective for less than ``min_trade_off``
    spans of another. No objective's span counts as less than ``min_span``.
    """
    scaled = objectives / np.maximum(np.ptp(objectives, axis=0), min_span)
    return moocore.is_nondominated(scaled + min_trade_off * scaled.sum(1, keepdims=True))


def spread_subset(objectives: Array, n: int) -> Array:
    """Return up to ``n`` rows: each objective's best, then the farthest from those chosen."""
    if len(objectives) <= n:
        return np.arange(len(objectives))
    scaled = objectives / nonzero_span(objectives)
    chosen = list(dict.fromkeys(objectives.argmin(axis=0)))[:n]
    distance = distance_to(scaled, scaled[chosen])
    while len(chosen) < n and distance.max() > 0:
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[chosen[-1]], axis=1))
    return np.array(chosen)
