"""Geometric means over seeds, and ratios between methods."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.fronts.problem import Array
from benchmarks.fronts.records import Key
from benchmarks.fronts.scoring import Score

N_RESAMPLES = 10_000

# One method's figures in one setting: problem, then seed.
Column = dict[str, dict[int, float]]


class Overall(NamedTuple):
    ratio: float
    interval: tuple[float, float] | None


def column(scores: Mapping[Key, Score], setting: str, method: str, measure: str) -> Column:
    """Collects the attribute ``measure`` of the scores that have it."""
    cells: Column = defaultdict(dict)
    for key, score in scores.items():
        value = getattr(score, measure)
        if (key.setting, key.method) == (setting, method) and value is not None:
            cells[key.problem][key.seed] = value
    return dict(cells)


def ratios(numerator: Column, denominator: Column) -> Column:
    """Seed by seed, where both have the run: those two runs share their start-up trials."""
    paired = {
        problem: {s: cell[s] / denominator[problem][s] for s in cell if s in denominator[problem]}
        for problem, cell in numerator.items()
        if problem in denominator
    }
    return {problem: cell for problem, cell in paired.items() if cell}


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.log(list(values)).mean()))


def overall(cells: Sequence[Mapping[int, float]]) -> Overall:
    """The geometric mean over problems, with a 95% bootstrap interval over each one's seeds.

    The interval is for these problems, not for problems in general. It needs two seeds of each.
    """
    logs = [np.log(list(cell.values())) for cell in cells]
    ratio = float(np.exp(np.mean([seeds.mean() for seeds in logs])))
    if min(map(len, logs)) < 2:
        return Overall(ratio, None)
    rng = np.random.default_rng(0)
    means = np.mean([_resampled_means(seeds, rng) for seeds in logs], axis=0)
    low, high = np.exp(np.quantile(means, [0.025, 0.975])).tolist()
    return Overall(ratio, (low, high))


def _resampled_means(values: Array, rng: np.random.Generator) -> Array:
    """Draws n - 1 of the n values: drawing n would understate the variance by (n - 1) / n."""
    return rng.choice(values, size=(N_RESAMPLES, len(values) - 1)).mean(axis=1)
