"""The reference point, the user's or an inferred one, and the region of interest that it bounds.

Sampling, stopping, progress and recommendations all use it. Values are minimised, and in the user's
units. An objective's *baseline* is its value at a typical setting, without tuning. Its *scale* is
the distance from there to its best value, so neither units nor offsets matter.
``docs/methods/qpots.md`` gives the reason for each step.
"""

from collections.abc import Callable
from typing import NamedTuple

import moocore
import numpy as np

from optuna_mobo._pareto.hypervolume import HypervolumeBox
from optuna_mobo._pareto.subsets import is_properly_nondominated
from optuna_mobo._tensors import Array, Rng

_N_BASELINE_TRIALS = 10  # by hand
_MARGIN = 0.1  # from the nadir to the reference point, in spans of the front; by hand
_MIN_SPAN = 0.1  # of a front, in objective scales; by hand
_MIN_TAIL_IMPROVEMENT = 0.05  # that keeps a tail in the region, in objective scales; by hand
_MIN_KNEE_DEPTH = 0.05  # below the front's ends, as a sum of normalised objectives; by hand
_MIN_LOSS_OVER_BASELINE = 0.125  # of a best value, for ratios to it to mean something; by hand
_WIDENING = 1.45  # of a search's box with two objectives; chosen on the wide benchmark
_STRETCH_RANGE = (0.4, 3.0)  # of that box with more objectives; chosen on synthetic problems


class RegionOfInterest(NamedTuple):
    """The part of a front that matters. Methods take feasible ``values`` ``(p, K)``, ``p >= 1``."""

    baseline: Array  # (K,)
    reference: Array | None = None  # (K,), the user's reference point; NaN where it is inferred

    @classmethod
    def from_trials(cls, values: Array, reference: Array | None) -> "RegionOfInterest":
        """Return the region without a model: the baseline is the median of the first trials."""
        return cls(np.median(values[:_N_BASELINE_TRIALS], axis=0), reference)

    def mapped(self, transform: Callable[[Array], Array]) -> "RegionOfInterest":
        """Return the region for values that went through an increasing ``transform``."""
        reference = None if self.reference is None else transform(self.reference[None])[0]
        return RegionOfInterest(transform(self.baseline[None])[0], reference)

    def box(self, values: Array) -> HypervolumeBox:
        """Return the box up to the user's reference point if it applies, or to the inferred one."""
        return self.user_box(values) or self._infer_reference_point(values)

    def user_box(self, values: Array) -> HypervolumeBox | None:
        """Return the box up to the user's reference point, or ``None`` while no point is in it.

        Until then, every set of points would have the same hypervolume of zero.
        """
        if self.reference is None or not len(inside := values[self.meets_reference(values)]):
            return None
        ideal, inferred = RegionOfInterest(self.baseline).box(inside)
        return HypervolumeBox(ideal, self._overruled(inferred))

    def meets_reference(self, values: Array) -> Array:
        """Return which rows ``(p,)`` are better than every entry that the user gave."""
        return np.asarray(~(values >= self.reference).any(axis=1))

    def _overruled(self, inferred: Array) -> Array:
        """Return ``inferred`` ``(K,)`` with the entries that the user gave in its place."""
        assert self.reference is not None
        return np.where(np.isnan(self.reference), inferred, self.reference)

    def _infer_reference_point(self, values: Array) -> HypervolumeBox:
        """Return the box from the ideal point to the inferred reference point.

        That lies a little past the nadir of the front, without its extreme trade-offs and tails.
        """
        front, scale = values[moocore.is_nondominated(values)], self._objective_scale(values)
        ideal, min_span = front.min(axis=0), _MIN_SPAN * scale
        if len(front) == 1:
            return HypervolumeBox(ideal, ideal + scale)
        proper = front[is_properly_nondominated(front, min_trade_off=0.01, min_span=min_span)]
        span = np.maximum(np.minimum(proper.max(axis=0), self.cutoff(values)) - ideal, min_span)
        return HypervolumeBox(ideal, ideal + (1 + _MARGIN) * span)

    def search_reference(self, values: Array, rng: Rng) -> Array:
        """Return the reference point for the next pick of a search: the user's, if it applies.

        A front of two objectives that has shrunk towards one end would keep the search there, so
        its box is widened. With more objectives, a wide box neglects the middle of the front and a
        narrow one its edges, so each pick stretches the box by a log-uniform factor.
        """
        if self.user_box(values):
            inside = values[self.meets_reference(values)]
            return self._overruled(RegionOfInterest(self.baseline).search_reference(inside, rng))
        ideal, reference = self.box(values)
        if len(ideal) == 1:
            return reference
        if len(ideal) > 2:
            return ideal + np.exp(rng.uniform(*np.log(_STRETCH_RANGE))) * (reference - ideal)
        return np.maximum(ideal + _WIDENING * (reference - ideal), self.baseline)

    def cutoff(self, values: Array) -> Array:
        """Return the value ``(K,)`` at which each objective's useless tail begins, or infinity.

        A tail is the part of the front that is worse than the baseline in one objective. It is
        useless if each of its points is barely better, in any objective, than some point outside
        it. The user's reference point overrules this, if it applies.
        """
        if self.user_box(values):
            inside = values[self.meets_reference(values)]
            return self._overruled(RegionOfInterest(self.baseline).cutoff(inside))
        ideal, scale = values.min(axis=0), self._objective_scale(values)
        front, cutoff = values[moocore.is_nondominated(values)], np.full(len(ideal), np.inf)
        for k in np.flatnonzero(self.baseline > ideal):
            in_tail = front[:, k] > self.baseline[k]
            improvements = ((front[~in_tail, None] - front[in_tail]) / scale).max(axis=-1)
            if (improvements.min(axis=0) < _MIN_TAIL_IMPROVEMENT).all():
                cutoff[k] = self.baseline[k]
        return cutoff

    def knee(self, front: Array) -> int:
        """Return the row in the region that has the least sum of normalised objectives.

        Each is divided by its span or its scale, whichever is larger: by the span alone, two
        milliseconds could weigh as much as all of the loss. On a straight or concave front the
        least sum is at an end, so the row whose worst objective is least is taken instead. Unless
        the user's reference point applies, rows that double the loss come last, after those that
        are worse than the baseline.
        """
        inside = self.box(front).contains(front)
        rows = np.flatnonzero(inside) if inside.any() else np.arange(len(front))
        values = front[rows]
        unit = np.maximum(np.ptp(values, axis=0), self._objective_scale(values))
        scaled = (values - values.min(axis=0)) / unit
        total = scaled.sum(axis=1)
        depth = total[scaled.argmin(axis=0)].min() - total.min()
        distance = total if depth >= _MIN_KNEE_DEPTH else scaled.max(axis=1)
        if self.user_box(front):
            return int(rows[distance.argmin()])
        is_poor = (values > self.baseline).any(axis=1)
        return int(rows[np.lexsort((distance, is_poor, self._doubles_the_loss(values)))[0]])

    def _doubles_the_loss(self, values: Array) -> Array:
        """Return which rows have over twice the best value of the first objective, if it is a loss.

        A loss is positive and stays well above zero. Where the best value is near zero, any
        compromise would double it. This is the only place where an objective's offset matters.
        """
        first = values[:, 0]
        is_loss = first.min() > _MIN_LOSS_OVER_BASELINE * abs(self.baseline[0])
        return is_loss & (first > 2 * first.min())

    def _objective_scale(self, values: Array) -> Array:
        """Return each objective's improvement on the baseline, or else its range or magnitude."""
        ideal = values.min(axis=0)
        scale = np.where(self.baseline > ideal, self.baseline - ideal, np.ptp(values, axis=0))
        return np.where(scale > 0, scale, np.maximum(np.abs(ideal), 1.0))
