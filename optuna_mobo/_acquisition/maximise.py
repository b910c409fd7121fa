"""The maximiser that all acquisitions share. It needs no gradients, so it suits mixed spaces."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from optuna_mobo._acquisition.problem import PredictCost
from optuna_mobo._domain.region import Region
from optuna_mobo._errors import NumericalError
from optuna_mobo._tensors import Array, Rng

Score: TypeAlias = Callable[[Array], Array]  # from points (p, d) to (p,)

N_ELITE = 4  # the best points so far, from which local moves start; by hand


def per_cost(log_score: Score, predict_cost: PredictCost) -> Score:
    """Return the logarithm of a score divided by the predicted cost."""
    return lambda x: log_score(x) - np.log(predict_cost(x))


def maximise(
    score: Score, region: Region, candidates: Array, rng: Rng, rounds: int, n_moves: int = 64
) -> tuple[Array, float]:
    """Return the best point and its score, after ``rounds`` of local moves from ``candidates``.

    No move may raise the region's penalty. That is checked only for moves that would join the
    elite, because a user's known constraints may be slow.
    """
    x = region.with_lowest_penalty(candidates, rng)
    lowest_penalty = region.penalty(x[:1])[0]
    values = score(x)
    if np.isnan(values).all():
        raise NumericalError("the acquisition is not a number anywhere")
    for progress in np.linspace(0, 1, rounds):
        elite = np.argsort(-values, kind="stable")[:N_ELITE]
        x, values = x[elite], values[elite]
        moves = local_moves(x, region, n_moves, progress, rng)
        move_values = score(moves)
        to_beat = values[-1] if len(values) == N_ELITE else -np.inf
        if len(rows := np.flatnonzero(~(move_values <= to_beat))):
            rows = rows[region.penalty(moves[rows]) <= lowest_penalty]
        x, values = np.vstack([x, moves[rows]]), np.concatenate([values, move_values[rows]])
    best = np.nanargmax(values)
    return x[best], float(values[best])


def local_moves(elite: Array, region: Region, n: int, progress: float, rng: Rng) -> Array:
    """Return ``n`` random perturbations of ``elite``, which is sorted best first.

    Some change one input and some all. Their scales vary, and shrink as ``progress`` goes to one.
    """
    parents = elite[rng.integers(len(elite), size=(2, n)).min(0)]
    scale = 10 ** (rng.uniform(-1.8, -0.3, (n, 1)) - progress)
    rate = np.maximum(rng.random((n, 1)) ** 2, 1 / len(region.domain.axes))
    return region.domain.perturb(parents, scale, rate, rng)
