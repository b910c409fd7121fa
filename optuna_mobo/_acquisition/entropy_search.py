"""From a problem to the most informative point, for any of the entropy acquisitions."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from torch import Tensor

from optuna_mobo._acquisition.ehvi import feasibility_score
from optuna_mobo._acquisition.ep import condition_on_pareto_sets
from optuna_mobo._acquisition.maximise import maximise, per_cost
from optuna_mobo._acquisition.moments import log_probability_nonnegative
from optuna_mobo._acquisition.pareto_samples import ParetoSamples, solve_sample_paths, thin
from optuna_mobo._acquisition.pesmo import PESMOAcquisition
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._domain.region import REPEAT_DISTANCE
from optuna_mobo._errors import NumericalError, warn
from optuna_mobo._tensors import Array, Rng, to_numpy

Terms: TypeAlias = Callable[[Tensor], Tensor]  # from points (p, d) to each black box's term (M, p)

_MIN_POPULATION = 40
_GENERATIONS = 14
_RANDOM_CANDIDATES = 96
_NEARBY_CANDIDATES = 160
_ROUNDS = 6
_WIDTH = 48
_IMPOSSIBLE = -15.0  # a log probability of feasibility: five standard deviations


class Sampling(NamedTuple):
    n_samples: int
    n_points: int
    sample_hyperparameters: bool = False
    spread: bool = False  # Each set is covered evenly, whatever its points would add.


def sample_solutions(
    problem: Problem, sampling: Sampling, rng: Rng
) -> tuple[Problem, ParetoSamples | None]:
    """The problem under its hyperparameter draws, and a Pareto sample for each.

    There are no samples while no observation is likely feasible, or if no sample path has a
    feasible point: there is no front to learn about yet, so callers look for feasibility.
    """
    if len(problem.front[0]) == 0:
        return problem, None
    if sampling.sample_hyperparameters:
        model = problem.model.with_sampled_hyperparameters(sampling.n_samples, rng)
        problem = replace(problem, model=model)
    size = max(_MIN_POPULATION, sampling.n_points * 3 // 2)
    population = solve_sample_paths(problem, sampling.n_samples, size, _GENERATIONS, rng)
    fronts = thin(problem, population, sampling.n_points, sampling.spread, rng)
    # Now and then a path of random features strays far further than the posterior allows.
    k, model = problem.model.n_objectives, problem.model
    mean, variance = model.posterior.moments(fronts.x[:, None])
    odds = log_probability_nonnegative(model.thresholds - mean[:, k:], variance[:, k:])[1].sum(1)
    fronts = fronts._replace(valid=fronts.valid & (odds > _IMPOSSIBLE))
    return problem, fronts if fronts.valid.any() else None


def pesmo_acquisition(problem: Problem, fronts: ParetoSamples) -> PESMOAcquisition:
    """PESMO's acquisition, from the samples on which expectation propagation converges."""
    model, region, observed = problem.model, problem.region, problem.observed
    # The sets were sought in the region, so they say nothing about observations outside it.
    inside = np.isclose(region.domain.snap(observed), observed).all(axis=1)
    rivals = observed[inside & (region.violation(observed) == 0)]
    # A repeated point would state one factor many times, and EP would count each as news.
    rivals = rivals[
        np.sort(np.unique((rivals / REPEAT_DISTANCE).round(), axis=0, return_index=True)[1])
    ]
    shared = condition_on_pareto_sets(model, fronts, model.tensor(rivals))
    valid = fronts.valid & shared.converged[:, None]
    if not valid.any():
        raise NumericalError("expectation propagation converged on no Pareto sample")
    if not shared.converged.all():
        warn("Expectation propagation did not converge on a Pareto sample. Using the others.")
    return PESMOAcquisition(model, fronts._replace(valid=valid), shared)


def candidates(problem: Problem, fronts: ParetoSamples, rng: Rng) -> Array:
    """Points everywhere, and points around the sampled Pareto sets, where information peaks."""
    domain, pareto = problem.region.domain, to_numpy(fronts.x[fronts.valid])
    parents = pareto[rng.integers(len(pareto), size=_NEARBY_CANDIDATES)]
    scale = 10 ** rng.uniform(-2.5, -0.7, (_NEARBY_CANDIDATES, 1))
    nearby = domain.perturb(parents, scale, 0.5, rng)
    return np.unique(np.vstack([nearby, domain.sample(_RANDOM_CANDIDATES, rng)]), axis=0)


def most_informative(
    problem: Problem, terms: Terms, pool: Array, rng: Rng, outputs: Array | slice = slice(None)
) -> tuple[Array, float]:
    """Where evaluating ``outputs`` teaches most for its price, and how much that is."""

    def score(x: Array) -> Array:
        return to_numpy(terms(problem.model.tensor(x)))[outputs].sum(0) / problem.predict_cost(x)

    return maximise(score, problem.region, pool, rng, _ROUNDS, _WIDTH)


def most_feasible(problem: Problem, size: int, rng: Rng) -> Array:
    """``size`` points, each the likeliest to be feasible if the earlier ones are as predicted."""
    for _ in range(size):
        score = per_cost(
            feasibility_score(problem.conditioned_on_pending().model), problem.predict_cost
        )
        pool = problem.region.domain.sample(512, rng)
        problem = problem.with_pending(maximise(score, problem.region, pool, rng, 8)[0][None])
    return problem.pending[-size:]
