"""Hypervolume regret, ``1 - HV/HV*``, on the log or the raw scale."""

from collections.abc import Sequence
from typing import NamedTuple

import moocore
import numpy as np

from benchmarks.problems.base import Array, Tuning
from benchmarks.targets import NADIR_MARGIN, hypervolume
from benchmarks.wide.best_fronts import GroundTruth

# Finding all of a small grid's front is a matter of chance, and must not dominate the mean.
REGRET_FLOOR = 0.01  # by hand
# A point of the front is useful unless it gains less than this for each unit that it gives up.
MIN_USEFUL_TRADE_OFF = 0.01  # by hand


class Scorer(NamedTuple):
    """One task on one scale."""

    ideal: Array  # (K,), the best value of each objective that counts
    is_logarithmic: Array  # (K,)
    reference_point: Array  # (K,), on the scale
    best_hypervolume: float

    def regret(self, values: Array) -> float:
        """Return the regret of minimised, unscaled ``values`` of shape ``(n, K)``."""
        scaled = _scaled(values, self.ideal, self.is_logarithmic)
        achieved = hypervolume(scaled, self.reference_point)
        return max(1 - achieved / self.best_hypervolume, REGRET_FLOOR)


def scorer(known: GroundTruth, metric_names: Sequence[str], scale: str) -> Scorer:
    """Return a task's scorer on the "log" or "raw" ``scale``, for as many objectives as names.

    On the log scale, an objective that reaches zero or changes sign stays as it is. An error is
    the exception: it counts as at least ``Tuning.SMALLEST_ERROR``.
    """
    front, median, worst = (part[..., : len(metric_names)] for part in known)
    ideal, is_logarithmic = front.min(axis=0), np.zeros(len(metric_names), dtype=bool)
    if scale == "log":
        is_error = np.array(metric_names) == "error"
        ideal = np.where(is_error, ideal.clip(Tuning.SMALLEST_ERROR), ideal)
        is_logarithmic = (ideal > 0) | (worst < 0)
    front, median, worst = (_scaled(part, ideal, is_logarithmic) for part in (front, median, worst))
    # If the whole front and a typical setting tie in an objective, there would be no hypervolume.
    is_tied = np.maximum(front.max(axis=0), median) == front.min(axis=0)
    reference = reference_point(front, np.where(is_tied, worst, median))
    return Scorer(ideal, is_logarithmic, reference, hypervolume(front, reference))


def reference_point(front: Array, median: Array) -> Array:
    """Return the median, or 10% past the useful part of the front where that lies further."""
    if len(median) == 1:
        return median
    useful = _useful_part(front, np.maximum(front.max(axis=0), median) - front.min(axis=0))
    return np.maximum(median, useful.max(axis=0) + NADIR_MARGIN * np.ptp(useful, axis=0))


def _useful_part(front: Array, spans: Array) -> Array:
    """Return the points that stay non-dominated when each objective gains 1% of all of them."""
    shares = front / spans
    tilted = shares + MIN_USEFUL_TRADE_OFF * shares.sum(axis=1, keepdims=True)
    return front[moocore.is_nondominated(tilted)]


def _scaled(values: Array, ideal: Array, is_logarithmic: Array) -> Array:
    """Take logarithms that keep the order: ``log(v)``, or ``-log(-v)`` for a negative objective."""
    scaled = np.maximum(values, ideal)
    part = scaled[..., is_logarithmic]
    scaled[..., is_logarithmic] = np.sign(part) * np.log10(np.abs(part))
    return scaled
