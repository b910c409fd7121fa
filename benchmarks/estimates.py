"""Geometric means over problems and seeds, with intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.problems.base import Array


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

    def _quantile(self, share: float) -> float:
        return float(stats.t.ppf(share, self.freedom))

    def __str__(self) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(self.value, *self.interval())


def geometric_mean(values: Array) -> Estimate:
    """Of ``(problems, seeds)``. The error is over seeds, so it holds for these problems alone.

    With one seed it is over the problems.
    """
    logs = np.log(values.T if values.shape[1] == 1 else values)
    if (n := logs.shape[1]) == 1:
        return Estimate(float(logs.mean()), np.nan, 1)
    return combined([Estimate(row.mean(), row.std(ddof=1) / np.sqrt(n), n - 1) for row in logs])


def over_tasks(values: Array) -> Estimate:
    """Of ``(tasks, seeds)``. The error is over tasks, so it holds for other tasks like them."""
    return geometric_mean(np.exp(np.log(values).mean(axis=1, keepdims=True)))


def combined(estimates: Sequence[Estimate]) -> Estimate:
    """The geometric mean of independent estimates, with Welch and Satterthwaite's freedom."""
    means, errors, freedoms = np.transpose(estimates)
    parts = np.square(errors / len(errors))
    freedom = parts.sum() ** 2 / (np.square(parts) / freedoms).sum() if parts.any() else np.inf
    return Estimate(float(means.mean()), float(np.sqrt(parts.sum())), float(freedom))
