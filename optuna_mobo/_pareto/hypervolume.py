"""Hypervolume between an ideal point and a reference point. Values are minimised."""

from functools import cache
from typing import NamedTuple

import moocore
import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from optuna_mobo._tensors import Array

N_RAYS = 256  # directions over which hypervolume scalarisations are averaged; by hand
_MAX_EXACT_OBJECTIVES = 5  # the exact hypervolume's cost is exponential in them; by hand


class HypervolumeBox(NamedTuple):
    """The part of the objective space in which a front is measured. Each field is ``(K,)``."""

    ideal: Array
    reference: Array

    def scaled(self, values: Array) -> Array:
        """Return ``values`` in the coordinates in which the box is the unit cube."""
        return (values - self.ideal) / (self.reference - self.ideal)

    def contains(self, values: Array) -> Array:
        """Return which rows are better than the reference point in every objective."""
        return np.all(values < self.reference, axis=-1)

    def hypervolume(self, values: Array) -> float:
        """Return the hypervolume of ``values`` ``(p, K)``, as a share of the box."""
        scaled, k = self.scaled(values[self.contains(values)]), len(self.ideal)
        if len(scaled) == 0:
            return 0.0
        if k == 1:
            return float(1 - scaled.min())
        if k <= _MAX_EXACT_OBJECTIVES:
            return float(moocore.hypervolume(scaled, ref=np.ones(k)))
        return float(moocore.hv_approx(scaled, ref=np.ones(k), nsamples=8192))

    def scalarise(self, values: Array, n_rays: int = N_RAYS) -> Array:
        """Return the hypervolume scalarisations ``(p, rays)`` of ``values`` ``(p, K)``.

        For a ray ``w`` from the reference point ``r``, that of ``f`` is ``min((r - f) / w)^K``. The
        mean over rays of a set's best scalarisation is proportional to its hypervolume (Zhang and
        Golovin, 2020).
        """
        margins, k = (1 - self.scaled(values)).clip(0, 1), len(self.ideal)
        return (margins.T[..., None] / _rays(k, n_rays).T[:, None]).min(axis=0) ** k

    def greedy_subset(self, values: Array, front: Array, share: float, max_size: int) -> list[int]:
        """Return rows that hold ``share`` of the hypervolume that ``values`` add to ``front``.

        Up to ``max_size`` rows are chosen greedily. If no row adds anything, the result is the one
        that comes nearest to doing so.
        """
        scores, best = self.scalarise(values), self.scalarise(front).max(axis=0, initial=0)
        remaining = total = (scores.max(axis=0) - best).clip(min=0).sum()
        if total == 0:
            return [int((best - scores).min(axis=1).argmin())]
        chosen: list[int] = []
        while len(chosen) < max_size and remaining > (1 - share) * total:
            improvements = (scores - best).clip(min=0).sum(axis=1)
            chosen.append(int(improvements.argmax()))
            best, remaining = np.maximum(best, scores[chosen[-1]]), remaining - improvements.max()
        return chosen


@cache
def _rays(k: int, n: int) -> Array:
    """Return ``(n, K)`` unit vectors, spread evenly over the positive directions."""
    if k == 2:
        angles = (np.arange(n) + 0.5) / n * np.pi / 2
        return np.c_[np.cos(angles), np.sin(angles)]
    directions = ndtri((1 + qmc.Sobol(k, rng=0).random(n)) / 2)
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)
