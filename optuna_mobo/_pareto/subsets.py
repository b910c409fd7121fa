"""Choosing a few points that stand for many."""

import moocore
import numpy as np
from scipy.spatial.distance import cdist

from optuna_mobo._tensors import Array


def distance_to(x: Array, points: Array) -> Array:
    """From each row of ``x`` to the nearest of ``points``; infinite if there are none."""
    return cdist(x, points).min(axis=1, initial=np.inf)


def is_properly_nondominated(
    objectives: Array, least_trade: float, least_span: Array | float
) -> Array:
    """Which rows are not dominated once a gain of less than ``least_trade`` in one objective, for a
    whole span of another, counts as none."""
    scaled = objectives / np.maximum(np.ptp(objectives, axis=0), least_span)
    return moocore.is_nondominated(scaled + least_trade * scaled.sum(1, keepdims=True))


def spread_subset(objectives: Array, n: int) -> Array:
    """Up to ``n`` rows: each objective's best, then the farthest from those already taken."""
    if len(objectives) <= n:
        return np.arange(len(objectives))
    span = np.ptp(objectives, axis=0)
    scaled = objectives / np.where(span > 0, span, 1.0)
    taken = list(dict.fromkeys(objectives.argmin(axis=0)))[:n]
    distance = distance_to(scaled, scaled[taken])
    while len(taken) < n and distance.max() > 0:
        taken.append(distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(scaled - scaled[taken[-1]], axis=1))
    return np.array(taken)
