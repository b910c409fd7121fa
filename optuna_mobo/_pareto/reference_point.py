"""Which part of a front counts. Sampling, stopping, progress and choosing all go by this.

Values are minimised, and in the user's units. Each objective's yardstick is what tuning has gained
in it: the way from the best value to a typical setting's. So neither units nor offsets matter.
``docs/methods/qpots.md`` gives the reason for each step.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import moocore
import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from optuna_mobo._pareto.subsets import is_properly_nondominated
from optuna_mobo._tensors import Array, Rng

_FIRST_TRIALS = 10
_MARGIN = 0.1  # past the front, in its spans
_LEAST_SPAN, _LEAST_TAIL_GAIN = 0.1, 0.05  # in yardsticks
_LEAST_TRADE = 0.01  # the least gain in one objective that is worth a whole span of another
_LEAST_BULGE = 0.05
_WIDENING = 1.45  # of a search's box with two objectives, chosen on the wide benchmark
_STRETCHES = (0.4, 3.0)  # its least and most with more objectives, chosen on synthetic problems
_MOST_EXACT = 5  # objectives; the exact hypervolume's cost is exponential in them
_SAMPLES, _RAYS = 8192, 256


class HypervolumeBox(NamedTuple):
    """Where a front is measured. Each field is ``(K,)``."""

    ideal: Array
    reference: Array

    def scaled(self, values: Array) -> Array:
        """The box becomes the unit cube."""
        return (values - self.ideal) / (self.reference - self.ideal)

    def holds(self, values: Array) -> Array:
        return np.all(values < self.reference, axis=-1)

    def hypervolume(self, values: Array) -> float:
        """What ``values`` ``(p, K)`` dominate, as a share of the box."""
        scaled, k = self.scaled(values[self.holds(values)]), len(self.ideal)
        if len(scaled) == 0:
            return 0.0
        if k == 1:
            return float(1 - scaled.min())
        if k <= _MOST_EXACT:
            return float(moocore.hypervolume(scaled, ref=np.ones(k)))
        return float(moocore.hv_approx(scaled, ref=np.ones(k), nsamples=_SAMPLES))

    def scalarise(self, values: Array, n_rays: int = _RAYS) -> Array:
        """What each of ``values`` ``(p, K)`` is worth ``(p, rays)`` to users with different tastes.

        Along a ray ``w`` from the reference point ``r``, a point reaches ``min((r - f) / w)``. The
        mean over rays of the best reach, to the power ``K``, is proportional to the hypervolume
        (Zhang and Golovin, 2020).
        """
        gains, k = (1 - self.scaled(values)).clip(0, 1), len(self.ideal)
        return (gains.T[..., None] / _rays(k, n_rays).T[:, None]).min(axis=0) ** k

    def greedy_subset(self, values: Array, known: Array, share: float, most: int) -> list[int]:
        """Up to ``most`` rows, chosen greedily, that hold ``share`` of what all add to ``known``.

        If they add nothing, it is the row that comes nearest to it.
        """
        worth, held = self.scalarise(values), self.scalarise(known).max(axis=0, initial=0)
        left = whole = (worth.max(axis=0) - held).clip(min=0).sum()
        if whole == 0:
            return [int((held - worth).min(axis=1).argmin())]
        taken: list[int] = []
        while len(taken) < most and left > (1 - share) * whole:
            gains = (worth - held).clip(min=0).sum(axis=1)
            taken.append(int(gains.argmax()))
            held, left = np.maximum(held, worth[taken[-1]]), left - gains.max()
        return taken


@cache
def _rays(k: int, n: int) -> Array:
    """``(n, K)`` unit vectors, spread evenly over the positive directions."""
    if k == 2:
        angles = (np.arange(n) + 0.5) / n * np.pi / 2
        return np.c_[np.cos(angles), np.sin(angles)]
    directions = ndtri((1 + qmc.Sobol(k, rng=0).random(n)) / 2)
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


class RegionOfInterest(NamedTuple):
    """Its methods take the feasible ``values`` ``(p, K)`` that are known, at least one."""

    typical: Array  # (K,), what a setting gives without tuning
    reference: Array | None = None  # the user's

    @classmethod
    def from_trials(cls, values: Array, reference: Array | None) -> "RegionOfInterest":
        """Without a model, the first trials stand for not tuning."""
        return cls(np.median(values[:_FIRST_TRIALS], axis=0), reference)

    def mapped(self, scale: Callable[[Array], Array]) -> "RegionOfInterest":
        """For values that went through an increasing ``scale``."""
        reference = None if self.reference is None else scale(self.reference[None])[0]
        return RegionOfInterest(scale(self.typical[None])[0], reference)

    def user_box(self, values: Array) -> HypervolumeBox | None:
        """The user's, once some point lies in it. Until then it tells no two points apart."""
        if self.reference is None or not (inside := (values < self.reference).all(axis=1)).any():
            return None
        return HypervolumeBox(values[inside].min(axis=0), self.reference)

    def box(self, values: Array) -> HypervolumeBox:
        """From the best values to a little past the worst that count."""
        if given := self.user_box(values):
            return given
        front, unit = values[moocore.is_nondominated(values)], self._yardstick(values)
        ideal, least = front.min(axis=0), _LEAST_SPAN * unit
        if len(front) == 1:
            return HypervolumeBox(ideal, ideal + unit)
        nadir = front[is_properly_nondominated(front, _LEAST_TRADE, least)].max(axis=0)
        span = np.maximum(np.minimum(nadir, self.cutoff(values)) - ideal, least)
        return HypervolumeBox(ideal, ideal + (1 + _MARGIN) * span)

    def search_reference(self, values: Array, rng: Rng) -> Array:
        """Return the reference point for the next pick of a search: the user's, if it applies.

        A front of two objectives that has shrunk towards one end would keep the search there, so
        its box is widened. With more objectives, a wide box neglects the middle of the front and a
        narrow one its rim, so each pick stretches the box by a log-uniform factor.
        """
        ideal, reference = self.box(values)
        if len(ideal) == 1 or self.user_box(values):
            return reference
        if len(ideal) > 2:
            return ideal + np.exp(rng.uniform(*np.log(_STRETCHES))) * (reference - ideal)
        return np.maximum(ideal + _WIDENING * (reference - ideal), self.typical)

    def cutoff(self, values: Array) -> Array:
        """Where the useless tail begins in each objective ``(K,)``, or infinity.

        A tail is worse than a typical setting in one objective, and each of its points gains little
        in the others over some point outside it.
        """
        if given := self.user_box(values):
            return given.reference
        ideal, unit = values.min(axis=0), self._yardstick(values)
        front, cutoff = values[moocore.is_nondominated(values)], np.full(len(ideal), np.inf)
        for k in np.flatnonzero(self.typical > ideal):
            in_tail = front[:, k] > self.typical[k]
            gains = ((front[~in_tail, None] - front[in_tail]) / unit).max(axis=-1).min(axis=0)
            if (gains < _LEAST_TAIL_GAIN).all():
                cutoff[k] = self.typical[k]
        return cutoff

    def knee(self, front: Array) -> int:
        """The row that bulges furthest towards the ideal point, of those that count.

        If some are no worse than a typical setting in any objective, it is one of them. A straight
        or hollow front has no bulge, and gets its most balanced row.
        """
        counts = self.box(front).holds(front)
        rows = np.flatnonzero(counts if counts.any() else np.ones(len(front)))
        span = np.ptp(front[rows], axis=0)
        scaled = (front[rows] - front[rows].min(axis=0)) / np.where(span > 0, span, 1.0)
        total = scaled.sum(axis=1)
        bulge = total[scaled.argmin(axis=0)].min() - total.min()
        distance = total if bulge >= _LEAST_BULGE else scaled.max(axis=1)
        is_poor = (front[rows] > self.typical).any(axis=1) & (self.user_box(front) is None)
        return int(rows[np.lexsort((distance, is_poor))[0]])

    def _yardstick(self, values: Array) -> Array:
        ideal = values.min(axis=0)
        unit = np.where(self.typical > ideal, self.typical - ideal, np.ptp(values, axis=0))
        return np.where(unit > 0, unit, np.maximum(np.abs(ideal), 1.0))
