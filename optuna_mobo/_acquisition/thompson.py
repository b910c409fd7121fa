"""qPOTS: solve one posterior sample, and pick a batch from its Pareto set."""

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from optuna_mobo._acquisition.improvement import feasibility_score, improvement_score, record_score
from optuna_mobo._acquisition.maximise import Score, maximise, per_price
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._acquisition.sampled_fronts import solve_sample_paths
from optuna_mobo._models.fitting import unwarped
from optuna_mobo._pareto.nsga2 import nsga2
from optuna_mobo._tensors import Array, Rng

_POPULATION = 64
_GENERATIONS = 6
_UNPOLISHED_GENERATIONS = 12
_POLISH_ROUNDS = 8
_LARGE_BATCH = 16
_QUICK_MOVES = 96
_EXTEND_EVERY = 10
_MAX_REDRAWS = 3
_PLAUSIBLE = 0.3  # the probability of feasibility at which a prediction extends the front
_WIDE_SHARE = 0.5  # of picks, whose box takes in a typical setting


class Settings(NamedTuple):
    maximin: bool = False
    nystrom: bool = False
    reference: None = None  # Unused, but pickles of format 1 pass three fields.


def thompson_batch(problem: Problem, size: int, first: int, settings: Settings, rng: Rng) -> Array:
    """``size`` points, of which the first is pick number ``first`` of the study.

    A warp magnifies the differences among the best trials, so the model soon rules out every other
    good region. Odd picks go by the model without it, which still finds those worth a trial.
    """
    picks, exploring_model = [], cache(partial(unwarped, problem.model))
    pareto_set = problem.observed[:0]
    for number in range(first, first + size):
        explores = number % 2 and not settings.maximin
        view = replace(problem, model=exploring_model()) if explores else problem
        pareto_set = _usable(view, pareto_set, settings, rng)
        if settings.maximin:
            pick = _farthest(view, pareto_set, rng)
        elif number % _EXTEND_EVERY == 0:
            pick = _extend(view, pareto_set, rng)
        else:
            score = _gain(view.believing_pending(), pareto_set, rng)
            pick = _best(score, view, pareto_set, rng, thorough=size < _LARGE_BATCH)
        picks.append(pick)
        problem = problem.with_pending(pick[None])
    return np.array(picks)


def _usable(problem: Problem, pareto_set: Array, settings: Settings, rng: Rng) -> Array:
    """What is left of ``pareto_set``; once it is used up, a new sample's (section 3.4)."""
    for _ in range(_MAX_REDRAWS):
        pareto_set = pareto_set[problem.region.objection(pareto_set) == 0]
        if len(pareto_set):
            return pareto_set
        search, generations = nsga2, _GENERATIONS
        if settings.maximin:  # pymoo is slow to import, and only the paper's rule uses it.
            from optuna_mobo._pareto.pymoo_search import pymoo_nsga2

            search, generations = pymoo_nsga2, _UNPOLISHED_GENERATIONS
        population = solve_sample_paths(
            problem, 1, _POPULATION, generations, rng, nystrom=settings.nystrom, search=search
        )
        rows = population.pareto_set(0)
        pareto_set = population.x[0, rows if len(rows) else [population.violation[0].argmin()]]
    return pareto_set


def _best(score: Score, problem: Problem, pareto_set: Array, rng: Rng, thorough: bool) -> Array:
    """Most picks of a large batch rest on guessed values, and would not repay a thorough search."""
    score, region = per_price(score, problem.price), problem.region
    if thorough:
        return maximise(score, region, pareto_set, rng, _POLISH_ROUNDS)[0]
    return maximise(score, region, pareto_set, rng, rounds=1, width=_QUICK_MOVES)[0]


def _farthest(problem: Problem, candidates: Array, rng: Rng) -> Array:
    """Equation 5; running trials and the batch's earlier picks count as taken."""
    candidates = problem.region.least_objectionable(candidates, rng)
    return candidates[(problem.region.novelty(candidates) / problem.price(candidates)).argmax()]


def _extend(problem: Problem, pareto_set: Array, rng: Rng) -> Array:
    """Try to beat one objective's best value."""
    unbounded = np.flatnonzero(np.isinf(problem.floor))
    if len(problem.front[0]) == 0 or len(unbounded) == 0:
        return _farthest(problem, pareto_set, rng)
    objective, problem = rng.choice(unbounded), problem.believing_pending()
    score = record_score(problem.model, objective, problem.front[1][:, objective].min())
    return _best(score, problem, pareto_set, rng, thorough=True)


def _gain(problem: Problem, pareto_set: Array, rng: Rng) -> Score:
    """Expected hypervolume gain; until something is feasible, the chance of being so."""
    front = problem.front[1]
    if len(front) == 0:
        return feasibility_score(problem.model)
    if given := problem.interest.given_box(front):
        return improvement_score(problem.model, front, given.reference, False, rng)
    reference = _inferred_reference(problem, pareto_set, rng)
    return improvement_score(problem.model, front, reference, True, rng)


def _inferred_reference(problem: Problem, pareto_set: Array, rng: Rng) -> Array:
    """That of the front, both as observed and as predicted on ``pareto_set``."""
    k, distribution = problem.model.n_objectives, problem.model.predict(pareto_set)
    predicted = distribution.quantile(0.5)[np.exp(distribution.log_feasibility) > _PLAUSIBLE, :k]
    interest = problem.interest._replace(reference=None)
    reference = interest.box(np.vstack([problem.front[1], predicted])).reference
    # A front that has shrunk towards one end would keep the search there. With more objectives a
    # front has a whole rim, and a wider box only feeds it.
    if k == 2 and rng.random() < _WIDE_SHARE:
        return np.maximum(reference, interest.typical)
    return reference
