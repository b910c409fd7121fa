"""Pareto sets of sample paths: Thompson samples of the solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._errors import NumericalError
from optuna_mobo._models.paths import active_set
from optuna_mobo._models.surrogate import SamplePaths
from optuna_mobo._pareto.nsga2 import Population, nsga2
from optuna_mobo._pareto.subsets import spread_subset
from optuna_mobo._tensors import Array, Rng

_RANDOM_STARTS = 256
_OBSERVED_STARTS = 64
_SHARE_AT_STAKE = 0.8


class ParetoSamples(NamedTuple):
    """``S`` sampled Pareto sets of up to ``P`` points each, in a fixed random order."""

    x: Tensor  # (S, P, d)
    objectives: Tensor  # (S, K, P), latent
    valid: Tensor  # (S, P); False in the padding, and throughout a sample with nothing feasible

    def average(self, values: Tensor) -> Tensor:
        """The mean of ``values`` ``(S, ...)`` over the samples that have a front."""
        return values[self.valid.any(-1)].mean(0)


def thompson_samples(problem: Problem, n_samples: int, nystrom: bool, rng: Rng) -> SamplePaths:
    """Return posterior samples of the outputs, with the region's violation added to theirs."""
    model, region, active = problem.model, problem.region, None
    if nystrom or model.options.kernel is not None:  # Random features need the Matérn's spectrum.
        domain = region.domain
        front = problem.front[0] if len(problem.front[0]) else domain.sample(8, rng)
        nearby = domain.perturb(front[rng.integers(len(front), size=256)], 0.15, 1.0, rng)
        active = active_set(np.vstack([domain.sample(1024, rng), nearby]), front, rng)
    paths = model.sample_paths(n_samples, rng, active)

    def evaluate(x: Array) -> tuple[Array, Array]:
        objectives, violation = paths(x)
        if not np.isfinite(objectives).all():
            raise NumericalError("a sample path is not finite")
        return objectives, violation + region.violation(x)

    return evaluate


def starting_points(problem: Problem, rng: Rng) -> Array:
    """Return the observed Pareto set, the latest trials and some random points."""
    known = np.vstack([rng.permutation(problem.front[0]), problem.observed[::-1]])
    domain = problem.region.domain
    return np.vstack([domain.snap(known[:_OBSERVED_STARTS]), domain.sample(_RANDOM_STARTS, rng)])


def solve_sample_paths(
    problem: Problem,
    n_paths: int,
    size: int,
    generations: int,
    rng: Rng,
    nystrom: bool = False,
    search: Callable[..., Population] = nsga2,
) -> Population:
    """Draw ``n_paths`` versions of the problem and solve each (qPOTS equation 3)."""
    evaluate = thompson_samples(problem, n_paths, nystrom, rng)
    start = starting_points(problem, rng)
    start = np.vstack([start, problem.region.domain.sample(max(0, size - len(start)), rng)])
    starts = np.broadcast_to(start, (n_paths, *start.shape))
    return search(evaluate, problem.region.domain, starts, size, generations, rng)


def thin(
    problem: Problem, population: Population, n_points: int, spread: bool, rng: Rng
) -> ParetoSamples:
    """Keep at most ``n_points`` of each Pareto set: a ``spread``, or those that would add most."""
    kept = []
    for sample, objectives in enumerate(population.objectives):
        rows = population.pareto_set(sample)
        if spread:
            values = problem.model.warp.raw(objectives[rows])
            if given := problem.region_of_interest.user_box(values):
                rows = rows[given.holds(values)]
            rows = rows[spread_subset(objectives[rows], n_points)]
        elif len(rows):
            rows = rows[_at_stake(problem, objectives[rows], n_points)]
        kept.append(rng.permutation(rows))
    lengths = np.array([len(rows) for rows in kept])
    valid = np.arange(max(1, lengths.max())) < lengths[:, None]
    rows = np.zeros(valid.shape, int)
    rows[valid] = np.concatenate(kept)
    chosen = np.arange(len(rows))[:, None], rows
    tensor = problem.model.tensor
    return ParetoSamples(
        tensor(population.x[chosen]), tensor(population.objectives[chosen]).mT, tensor(valid)
    )


def _at_stake(problem: Problem, latent: Array, n_points: int) -> list[int]:
    """An entropy acquisition values all points of a set alike, however useless or well known."""
    known = problem.front[1]
    values = np.maximum(problem.model.warp.raw(latent), problem.floor)
    box = problem.region_of_interest.box(np.vstack([known, values]))
    return box.greedy_subset(values, known, _SHARE_AT_STAKE, n_points)
