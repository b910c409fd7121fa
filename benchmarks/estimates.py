"""Geometric means over problems and seeds, with intervals."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.problems.base import Array

POWER = 0.8


class Estimate(NamedTuple):
    """Of a logarithm."""

    mean: float
    error: float
    freedom: float

    @property
    def value(self) -> float:
        return float(np.exp(self.mean))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        half = self._quantile((1 + level) / 2) * self.error
        return float(np.exp(self.mean - half)), float(np.exp(self.mean + half))

    def detectable(self, level: float) -> float:
        """The factor between this and as many new runs that would be found four times in five."""
        quantiles = self._quantile((1 + level) / 2) + self._quantile(POWER)
        return float(np.exp(quantiles * np.sqrt(2) * self.error))

    def _quantile(self, share: float) -> float:
        return float(stats.t.ppf(share, self.freedom))

    def __str__(self) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(self.value, *self.interval())


def geometric_mean(values: Array) -> Estimate:
    """Of ``(problems, seeds)``. The error is over seeds, so it holds for these problems alone.

    With one seed it is over the problems. The degrees of freedom are Welch and Satterthwaite's.
    """
    logs = np.log(values.T if values.shape[1] == 1 else values)
    n_problems, n_seeds = logs.shape
    if n_seeds == 1:
        return Estimate(float(logs.mean()), np.nan, 1)
    parts = logs.var(axis=1, ddof=1) / n_seeds / n_problems**2
    freedom = (n_seeds - 1) * parts.sum() ** 2 / np.square(parts).sum() if parts.any() else np.inf
    return Estimate(float(logs.mean()), float(np.sqrt(parts.sum())), float(freedom))


def effects(design: Array, log_ratios: Array) -> list[Estimate]:
    """A regression on ``(pairs, factors)`` of +-1, where each pair stands for its own variance."""
    solve = np.linalg.pinv(design)
    effect = solve @ log_ratios
    left_out = (log_ratios - design @ effect) / np.sqrt(1 - (design * solve.T).sum(axis=1))
    errors = np.sqrt(np.square(solve) @ np.square(left_out))
    freedom = len(design) - len(effect)
    return [Estimate(*pair, freedom) for pair in zip(effect, errors, strict=True)]
