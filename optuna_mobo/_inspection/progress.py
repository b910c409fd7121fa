"""Hypervolume without a reference point from the user, and how it grew."""

from typing import NamedTuple

import moocore
import numpy as np

from optuna_mobo._pareto.subsets import worth_the_trade
from optuna_mobo._tensors import Array

_MARGIN = 0.1
_LEAST_TRADE = 0.01
_FIRST_TRIALS = 10
_LEAST_SPAN = 0.1  # of the way from the best value to a typical first one
_MOST_EXACT = 5  # objectives; the exact hypervolume's cost is exponential in them
_SAMPLES = 8192


class Box(NamedTuple):
    """Where a front is measured. Each field is ``(K,)``."""

    ideal: Array
    reference: Array

    @classmethod
    def around(cls, values: Array) -> "Box":
        """From the front of ``values`` ``(p, K)``, oldest first, to a tenth of its span past it.

        Ends that are barely best in one objective do not stretch the box. A front of one point has
        no span, so it is measured against the first trials, which stand for not tuning at all.
        """
        front = values[moocore.is_nondominated(values)]
        ideal = front.min(axis=0)
        untuned = np.median(values[:_FIRST_TRIALS], axis=0) - ideal
        untuned = np.where(untuned > 0, untuned, np.ptp(values, axis=0))
        untuned = np.where(untuned > 0, untuned, np.maximum(np.abs(ideal), 1.0))
        if len(front) == 1:
            return cls(ideal, ideal + untuned)
        least = _LEAST_SPAN * untuned
        span = front[worth_the_trade(front, _LEAST_TRADE, least)].max(axis=0) - ideal
        return cls(ideal, ideal + (1 + _MARGIN) * np.maximum(span, least))

    def volume(self, values: Array) -> float:
        """What ``values`` ``(p, K)`` dominate, as a share of the box."""
        scaled = (values - self.ideal) / (self.reference - self.ideal)
        scaled, k = scaled[(scaled < 1).all(axis=1)], len(self.ideal)
        if len(scaled) == 0:
            return 0.0
        if k == 1:
            return float(1 - scaled.min())
        if k <= _MOST_EXACT:
            return float(moocore.hypervolume(scaled, ref=np.ones(k)))
        return float(moocore.hv_approx(scaled, ref=np.ones(k), nsamples=_SAMPLES))


def growth(values: Array) -> Array:
    """The hypervolume after each row of ``values`` ``(p, K)``, as a share of the last."""
    box, front, volumes = Box.around(values), values[:0], [0.0]
    for row in values:
        if (front <= row).all(axis=1).any():
            volumes.append(volumes[-1])
        else:
            front = np.vstack([front[~(row <= front).all(axis=1)], row])
            volumes.append(box.volume(front))
    return np.array(volumes[1:]) / volumes[-1]
