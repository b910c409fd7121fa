"""From a problem to the most informative point, for any of the entropy acquisitions."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from torch import Tensor

from optuna_mobo._acquisition.ehvi import feasibility_score
from optuna_mobo._acquisition.ep import expectation_propagation
from optuna_mobo._acquisition.maximise import Score, maximise, per_cost
from optuna_mobo._acquisition.moments import log_orthant_probability
from optuna_mobo._acquisition.pareto_samples import ParetoSamples, solve_sample_paths, thin_fronts
from optuna_mobo._acquisition.pesmo import PESMOAcquisition
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._domain.region import REPEAT_DISTANCE
from optuna_mobo._errors import NumericalError, warn
from optuna_mobo._tensors import Array, Rng, to_numpy

Terms: TypeAlias = Callable[[Tensor], Tensor]  # from points (p, d) to each black box's term (M, p)

_MIN_LOG_FEASIBILITY = -15.0  # of a sampled Pareto point: five standard deviations; by hand


class Sampling(NamedTuple):
    """How many Pareto sets to sample, of how many points. Pickles depend on the fields' order."""

    n_samples: int
    n_points: int
    sample_hyperparameters: bool = False
    spread: bool = False  # Cover each set evenly, instead of by hypervolume improvement.


def sample_pareto_sets(
    problem: Problem, sampling: Sampling, rng: Rng
) -> tuple[Problem, ParetoSamples | None]:
    """Return the problem, with any sampled hyperparameters, and samples of its Pareto set.

    There are no samples while no observation is likely feasible, or if no sample path has a
    feasible point: there is no front to learn about yet, so callers look for feasibility.

    Occasionally a path of random features strays much further than the posterior allows, so points
    that are almost surely infeasible are dropped.
    """
    if len(problem.front.x) == 0:
        return problem, None
    n_samples, n_points, sample_hyperparameters, spread = sampling
    if sample_hyperparameters:
        problem = replace(problem, model=problem.model.with_sampled_hyperparameters(n_samples, rng))
    population_size = max(40, n_points * 3 // 2)
    population = solve_sample_paths(problem, n_samples, population_size, generations=14, rng=rng)
    fronts = thin_fronts(problem, population, n_points, spread, rng)
    k, model = problem.model.n_objectives, problem.model
    mean, variance = model.posterior.moments(fronts.x[:, None])
    log_feasibility = log_orthant_probability(model.thresholds - mean[:, k:], variance[:, k:])
    fronts = fronts._replace(valid=fronts.valid & (log_feasibility > _MIN_LOG_FEASIBILITY))
    return problem, fronts if fronts.valid.any() else None


def pesmo_acquisition(problem: Problem, fronts: ParetoSamples) -> PESMOAcquisition:
    """Return PESMO's acquisition, from the samples on which expectation propagation converges.

    The sets were sought in the region, so they say nothing about observations outside it. Repeated
    observations are merged, or EP would count each copy of their factors as new evidence.
    """
    model, region, observed = problem.model, problem.region, problem.observed
    in_domain = np.isclose(region.domain.snap(observed), observed).all(axis=1)
    observed = observed[in_domain & (region.violation(observed) == 0)]
    _, distinct = np.unique((observed / REPEAT_DISTANCE).round(), axis=0, return_index=True)
    conditioned = expectation_propagation(model, fronts, model.tensor(observed[np.sort(distinct)]))
    valid = fronts.valid & conditioned.converged[:, None]
    if not valid.any():
        raise NumericalError("expectation propagation converged on no Pareto sample")
    if not conditioned.converged.all():
        warn("Expectation propagation did not converge on a Pareto sample. Using the others.")
    return PESMOAcquisition(model, fronts._replace(valid=valid), conditioned)


def candidates(
    problem: Problem, fronts: ParetoSamples, rng: Rng, n_nearby: int = 160, n_random: int = 96
) -> Array:
    """Return points near the sampled Pareto sets, where information peaks, and random points."""
    domain, pareto = problem.region.domain, to_numpy(fronts.x[fronts.valid])
    parents = pareto[rng.integers(len(pareto), size=n_nearby)]
    scale = 10 ** rng.uniform(-2.5, -0.7, (n_nearby, 1))
    nearby = domain.perturb(parents, scale, 0.5, rng)
    return np.unique(np.vstack([nearby, domain.sample(n_random, rng)]), axis=0)


def most_informative(
    problem: Problem, terms: Terms, pool: Array, rng: Rng, outputs: Array | slice = slice(None)
) -> tuple[Array, float]:
    """Return the point where ``outputs`` give most information per unit of cost, and that ratio."""
    score = information_per_cost(problem, terms, outputs)
    return maximise(score, problem.region, pool, rng, rounds=6, n_moves=48)


def information_per_cost(problem: Problem, terms: Terms, outputs: Array | slice) -> Score:
    """Return the sum of the ``terms`` of ``outputs``, divided by the predicted cost."""
    tensor = problem.model.tensor
    return lambda x: to_numpy(terms(tensor(x)))[outputs].sum(0) / problem.predict_cost(x)


def most_feasible(problem: Problem, size: int, rng: Rng) -> Array:
    """Return ``size`` points, each the likeliest to be feasible if earlier ones go as predicted."""
    for _ in range(size):
        model = problem.conditioned_on_pending().model
        score = per_cost(feasibility_score(model), problem.predict_cost)
        pool = problem.region.domain.sample(512, rng)
        pick, _ = maximise(score, problem.region, pool, rng, rounds=8)
        problem = problem.with_pending(pick[None])
    return problem.pending[-size:]
