"""The candidates for a recommended front: the trials, and an NSGA-II search of the models."""

import math

import numpy as np
from scipy.special import ndtri

from optuna_mobo._domain.listed import ListedDomain
from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._pareto.nsga2 import nsga2
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo._study import records
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array

_MIN_DISTANCE_FROM_TRIALS = 1e-4  # in the unit cube, for a point to count as untried; a guess


def recommendable_rows(predictor: Predictor) -> Array:
    """Return the history's rows of the tried points that the known constraints allow."""
    history = predictor.history
    rows = np.flatnonzero(history.tried)
    return rows[predictor.problem.region.forbidden(history.x[rows]) == 0]


def why_no_trial_counts(predictor: Predictor) -> str:
    """Return a message if the sampler's restrictions exclude every trial, or else no text."""
    history = predictor.history
    if len(recommendable_rows(predictor)):
        return ""
    if records.read_last_row(history.trials) or isinstance(history.domain, ListedDomain):
        restriction = "is a row of candidates"
        if history.tried.any():
            restriction += " that meets known_constraints"
    elif history.tried.any():
        restriction = "meets known_constraints"
    else:
        return ""
    return f"No finished trial {restriction}, so none can be recommended. Run more trials."


def restriction_caveats(predictor: Predictor, builder: ProblemBuilder, is_empty: bool) -> list[str]:
    """Return what ``recommend`` should say of ``candidates`` and ``known_constraints``."""
    if is_empty and (reason := why_no_trial_counts(predictor)):
        return [reason]
    if builder.has_whole_list:
        return []
    return [
        "This study ran with candidates, and its sampler here does not have them. So only rows "
        "that trials were given are recommended. To consider all rows, load the study with a "
        "sampler that has the list."
    ]


def limit_violation(
    predictor: Predictor, mean: Array, std: Array, limits: Array, probability: float
) -> Array:
    """Return the total ``(p,)`` by which the objectives' upper quantiles exceed their ``limits``.

    It is zero where each limit holds with that ``probability``. ``mean``, ``std`` and the result
    are latent, and ``limits`` ``(K,)`` are raw. The quantile is at least the median, and finite.
    """
    k = predictor.n_objectives
    quantile = mean[:, :k] + ndtri(np.clip(probability, 0.5, 0.9999)) * std[:, :k]
    return (quantile - predictor.latent(limits[None])).clip(min=0).sum(axis=1)


def search_front(
    predictor: Predictor,
    std_multiplier: float,
    min_feasibility: float,
    size: int,
    generations: int,
    limits: Array | None = None,
    avoid_tried: bool = False,
) -> Array:
    """Return untried points ``(p, d)`` that are Pareto-optimal in ``mean + std_multiplier * std``.

    They meet the constraints, and each of the objectives' ``limits``, with probability
    ``min_feasibility``, or else come nearest to that. ``size`` is NSGA-II's population.

    On a grid, tried points can fill the whole population. ``avoid_tried`` prevents that by
    treating them as infeasible.
    """
    region, k = predictor.problem.region, predictor.n_objectives
    history, rng = predictor.history, np.random.default_rng(0)
    tried = history.x[history.tried | history.having(Status.FAILED)]
    log_minimum = math.log(min_feasibility) if min_feasibility > 0 else -math.inf

    def evaluate(populations: Array) -> tuple[Array, Array]:
        (x,) = populations
        mean, std = predictor.moments(x)
        violation = (log_minimum - predictor.log_feasibility(x, mean, std).sum(axis=1)).clip(min=0)
        if limits is not None:
            violation += limit_violation(predictor, mean, std, limits, min_feasibility)
        if avoid_tried:
            violation[distance_to(x, tried) <= _MIN_DISTANCE_FROM_TRIALS] += 1
        values = predictor.to_raw_within_range((mean + std_multiplier * std)[:, :k])
        return values[None], violation + region.violation(populations)

    start = np.vstack([predictor.problem.observed, region.domain.search_starts(4 * size, rng)])
    x = nsga2(evaluate, region.domain, start[None], size, generations, rng).x[0]
    x = np.unique(x[region.violation(x) == 0], axis=0)
    return x[(distance_to(x, tried) > _MIN_DISTANCE_FROM_TRIALS) & history.is_certain(x)]
