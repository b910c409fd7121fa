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


class ParetoSamples(NamedTuple):
    """``S`` sampled Pareto sets of up to ``P`` points each, in a fixed random order."""

    x: Tensor  # (S, P, d)
    objectives: Tensor  # (S, K, P), latent
    valid: Tensor  # (S, P); False in the padding, and throughout a sample with nothing feasible

    def average(self, values: Tensor) -> Tensor:
        """Return the mean of ``values`` ``(S, ...)`` over the samples that have a front."""
        return values[self.valid.any(-1)].mean(0)


def thompson_samples(problem: Problem, n_samples: int, nystrom: bool, rng: Rng) -> SamplePaths:
    """Return Thompson samples, as a function from points to objectives and a total violation.

    The violation covers the sampled constraints, the known ones, and places where trials fail.
    """
    model, region, active = problem.model, problem.region, None
    if nystrom or model.options.kernel is not None:  # Random features need the Matérn's spectrum.
        domain = region.domain
        front = problem.front.x if len(problem.front.x) else domain.sample(8, rng)
        nearby = domain.perturb(front[rng.integers(len(front), size=256)], 0.15, 1.0, rng)
        active = active_set(np.vstack([domain.sample(1024, rng), nearby]), front, rng)
    paths = model.sample_paths(n_samples, rng, active)

    def evaluate(x: Array) -> tuple[Array, Array]:
        objectives, violation = paths(x)
        if not np.isfinite(objectives).all():
            raise NumericalError("a sample path is not finite")
        return objectives, violation + region.violation(x)

    return evaluate


def starting_points(problem: Problem, rng: Rng, n_known: int = 64, n_random: int = 256) -> Array:
    """Return the observed Pareto set, the latest trials and some random points."""
    known = np.vstack([rng.permutation(problem.front.x), problem.observed[::-1]])
    domain = problem.region.domain
    return np.vstack([domain.snap(known[:n_known]), domain.search_starts(n_random, rng)])


def solve_sample_paths(
    problem: Problem,
    n_paths: int,
    size: int,
    generations: int,
    rng: Rng,
    nystrom: bool = False,
    search: Callable[..., Population] = nsga2,
) -> Population:
    """Return the last population of a Pareto search on each Thompson sample (qPOTS equation 3)."""
    evaluate = thompson_samples(problem, n_paths, nystrom, rng)
    start = starting_points(problem, rng)
    start = np.vstack([start, problem.region.domain.sample(max(0, size - len(start)), rng)])
    starts = np.broadcast_to(start, (n_paths, *start.shape))
    return search(evaluate, problem.region.domain, starts, size, generations, rng)


def thin_fronts(
    problem: Problem, population: Population, n_points: int, spread: bool, rng: Rng
) -> ParetoSamples:
    """Return at most ``n_points`` of each Pareto set, in random order and padded to one length.

    They are an even ``spread``, or otherwise the points that would add most hypervolume.
    """
    subsets = []
    for sample, objectives in enumerate(population.objectives):
        rows = population.pareto_set(sample)
        if spread:
            values = problem.model.warp.raw(objectives[rows])
            if user_box := problem.region_of_interest.user_box(values):
                rows = rows[user_box.contains(values)]
            rows = rows[spread_subset(objectives[rows], n_points)]
        elif len(rows):
            rows = rows[_most_improving_rows(problem, objectives[rows], n_points)]
        subsets.append(rng.permutation(rows))
    lengths = np.array([len(rows) for rows in subsets])
    valid = np.arange(max(1, lengths.max())) < lengths[:, None]
    rows = np.zeros(valid.shape, int)
    rows[valid] = np.concatenate(subsets)
    samples, tensor = np.arange(len(rows))[:, None], problem.model.tensor
    x, objectives = population.x[samples, rows], population.objectives[samples, rows]
    return ParetoSamples(tensor(x), tensor(objectives).mT, tensor(valid))


def _most_improving_rows(problem: Problem, latent: Array, n_points: int) -> list[int]:
    """Return the fewest rows of a sampled front that hold 80% of its hypervolume improvement.

    An entropy acquisition would value all its points alike, however useless or well known.
    """
    front = problem.front.objectives
    values = np.maximum(problem.model.warp.raw(latent), problem.floor)
    box = problem.region_of_interest.box(np.vstack([front, values]))
    return box.greedy_subset(values, front, share=0.8, max_size=n_points)
