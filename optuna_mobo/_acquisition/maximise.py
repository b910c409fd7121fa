"""The maximiser that all acquisitions share. It needs no gradients, so it suits mixed spaces."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from optuna_mobo._acquisition.problem import PredictCost
from optuna_mobo._domain.region import Region
from optuna_mobo._errors import NumericalError
from optuna_mobo._tensors import Array, Rng

Score: TypeAlias = Callable[[Array], Array]  # from points (p, d) to (p,)

ELITE = 4


def per_cost(log_gain: Score, predict_cost: PredictCost) -> Score:
    return lambda x: log_gain(x) - np.log(predict_cost(x))


def maximise(
    score: Score, region: Region, candidates: Array, rng: Rng, rounds: int, width: int = 64
) -> tuple[Array, float]:
    """The best of ``candidates`` after ``rounds`` of ``width`` local moves, and its score."""
    x = region.with_lowest_penalty(candidates, rng)
    grade = region.penalty(x[:1])[0]
    values = score(x)
    if np.isnan(values).all():
        raise NumericalError("the acquisition is not a number anywhere")
    for progress in np.linspace(0, 1, rounds):
        elite = np.argsort(-values, kind="stable")[:ELITE]
        x, values = x[elite], values[elite]
        moves = local_moves(x, region, width, progress, rng)
        gains = score(moves)
        # Only moves that would join the elite matter, and a user's known constraints may be slow.
        kept = np.flatnonzero(~(gains <= (values[-1] if len(values) == ELITE else -np.inf)))
        kept = kept[region.penalty(moves[kept]) <= grade] if len(kept) else kept
        x, values = np.vstack([x, moves[kept]]), np.concatenate([values, gains[kept]])
    best = np.nanargmax(values)
    return x[best], float(values[best])


def local_moves(elite: Array, region: Region, n: int, progress: float, rng: Rng) -> Array:
    """Moves at many scales, shrinking with ``progress``: some in one input, some in all."""
    parents = elite[rng.integers(len(elite), size=(2, n)).min(0)]
    scale = 10 ** (rng.uniform(-1.8, -0.3, (n, 1)) - progress)
    rate = np.maximum(rng.random((n, 1)) ** 2, 1 / len(region.domain.axes))
    return region.domain.perturb(parents, scale, rate, rng)
