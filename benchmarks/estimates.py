"""Geometric means over problems and seeds, with intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from benchmarks.problems.base import Array


class Estimate(NamedTuple):
    """An estimate of a mean logarithm. ``value`` and ``interval`` are on the original scale."""

    mean: float
    standard_error: float
    dof: float  # degrees of freedom

    @property
    def value(self) -> float:
        return float(np.exp(self.mean))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        half_width = stats.t.ppf((1 + level) / 2, self.dof) * self.standard_error
        return float(np.exp(self.mean - half_width)), float(np.exp(self.mean + half_width))

    def __str__(self) -> str:
        return "{:.2f} ({:.2f} to {:.2f})".format(self.value, *self.interval())


def geometric_mean(values: Array) -> Estimate:
    """Return the geometric mean of ``(problems, seeds)``, with its standard error over seeds.

    The interval therefore holds for these problems alone. With one seed, it is over the problems.
    """
    logs = np.log(values.T if values.shape[1] == 1 else values)
    if (n := logs.shape[1]) == 1:
        return Estimate(float(logs.mean()), np.nan, 1)
    return combined([Estimate(row.mean(), row.std(ddof=1) / np.sqrt(n), n - 1) for row in logs])


def over_tasks(values: Array) -> Estimate:
    """Return the geometric mean of ``(tasks, seeds)``, with its standard error over tasks.

    The interval therefore also holds for other tasks like these.
    """
    return geometric_mean(np.exp(np.log(values).mean(axis=1, keepdims=True)))


def combined(estimates: Sequence[Estimate]) -> Estimate:
    """Return the geometric mean of independent estimates (Welch-Satterthwaite approximation)."""
    means, standard_errors, dofs = np.transpose(estimates)
    variances = np.square(standard_errors / len(standard_errors))
    dof = variances.sum() ** 2 / (np.square(variances) / dofs).sum() if variances.any() else np.inf
    return Estimate(float(means.mean()), float(np.sqrt(variances.sum())), float(dof))
