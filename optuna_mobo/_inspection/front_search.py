"""The points that a front is chosen from: the trials, and a search of the models."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._pareto.nsga2 import nsga2
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array

_SAME = 1e-4  # a predicted point this close to a tried one is that one
_SUREST = 0.9999


def recommendable_rows(predictor: Predictor) -> Array:
    """The tried points that the known constraints allow."""
    history = predictor.history
    rows = np.flatnonzero(history.tried)
    return rows[predictor.problem.region.forbidden(history.x[rows]) == 0]


def excess(predictor: Predictor, mean: Array, spread: Array, limits: Array, level: float) -> Array:
    """By how much ``(p,)`` points miss meeting the objectives' ``limits`` with that probability."""
    k = predictor.n_objectives
    feared = mean[:, :k] + ndtri(np.clip(level, 0.5, _SUREST)) * spread[:, :k]
    return (feared - predictor.latent(limits[None])).clip(min=0).sum(axis=1)


def search(
    predictor: Predictor,
    caution: float,
    level: float,
    size: int,
    generations: int,
    penalty: Callable[[Array, Array], Array] | None = None,
    past_trials: bool = False,
) -> Array:
    """Untried points that are Pareto-optimal in the mean plus ``caution`` deviations.

    They are feasible with probability ``level``, and ``penalty`` of their mean and deviation is
    zero; or else they come nearest. On a grid, tried points can crowd out all others, unless the
    search looks ``past_trials``.
    """
    region, k = predictor.problem.region, predictor.n_objectives
    history, rng = predictor.history, np.random.default_rng(0)
    spent = history.x[history.tried | history.having(Status.FAILED)]
    needed = math.log(level) if level > 0 else -math.inf

    def evaluate(points: Array) -> tuple[Array, Array]:
        mean, spread = predictor.moments(points[0])
        shortfall = (needed - predictor.log_odds(points[0], mean, spread).sum(axis=1)).clip(min=0)
        if penalty is not None:
            shortfall += penalty(mean, spread)
        if past_trials:
            shortfall += distance_to(points[0], spent) <= _SAME
        values = predictor.to_raw_within_range((mean + caution * spread)[:, :k])
        return values[None], shortfall + region.violation(points)

    start = np.vstack([predictor.problem.observed, region.domain.sample(4 * size, rng)])
    found = nsga2(evaluate, region.domain, start[None], size, generations, rng).x[0]
    found = np.unique(found[region.violation(found) == 0], axis=0)
    return found[(distance_to(found, spent) > _SAME) & history.is_certain(found)]
