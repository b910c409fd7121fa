"""Pareto sets of sample paths: Thompson samples of the solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._errors import NumericalError
from optuna_mobo._models.paths import Paths, active_set, feature_paths, nystrom_paths
from optuna_mobo._pareto.nsga2 import Population, nsga2
from optuna_mobo._pareto.subsets import spread_subset
from optuna_mobo._tensors import Array, Rng, to_numpy

_RANDOM_STARTS = 256
_OBSERVED_STARTS = 64
# Far below the noise floor. Copies of a point must tie, or rounding errors would steer the search.
_DECIMALS = 6
_SHARE_AT_STAKE = 0.8


class Fronts(NamedTuple):
    """``S`` sampled Pareto sets of up to ``P`` points each, in a fixed random order."""

    x: Tensor  # (S, P, d)
    objectives: Tensor  # (S, K, P), latent
    valid: Tensor  # (S, P); False in the padding, and throughout a sample with nothing feasible

    def average(self, values: Tensor) -> Tensor:
        """The mean of ``values`` ``(S, ...)`` over the samples that have a front."""
        return values[self.valid.any(-1)].mean(0)


def _draw_paths(problem: Problem, n_paths: int, nystrom: bool, rng: Rng) -> Paths:
    model, domain = problem.model, problem.region.domain
    if not nystrom and not model.modules:  # Random features need the Matérn's spectrum.
        return feature_paths(model.posterior, n_paths, rng)
    front = problem.front[0] if len(problem.front[0]) else domain.sample(8, rng)
    nearby = domain.perturb(front[rng.integers(len(front), size=256)], 0.15, 1.0, rng)
    active = active_set(np.vstack([domain.sample(1024, rng), nearby]), front, rng)
    return nystrom_paths(model.posterior, model.tensor(active), n_paths, rng)


def solve_sample_paths(
    problem: Problem,
    n_paths: int,
    size: int,
    generations: int,
    rng: Rng,
    *,
    nystrom: bool = False,
    search: Callable[..., Population] = nsga2,
) -> Population:
    """Draw ``n_paths`` versions of the problem and solve each (qPOTS equation 3)."""
    model, region = problem.model, problem.region
    paths = _draw_paths(problem, n_paths, nystrom, rng)
    k, thresholds = model.n_objectives, model.thresholds

    def evaluate(x: Array) -> tuple[Array, Array]:
        values = paths(model.tensor(x[:, None])).round(decimals=_DECIMALS)
        violation = to_numpy((values[:, k:] - thresholds).clamp_min(0).sum(1))
        return to_numpy(values[:, :k].mT), violation + region.violation(x)

    known = np.vstack([rng.permutation(problem.front[0]), problem.observed[::-1]])
    known = region.domain.snap(known[:_OBSERVED_STARTS])
    start = np.vstack([known, region.domain.sample(max(size, _RANDOM_STARTS), rng)])
    starts = np.broadcast_to(start, (n_paths, *start.shape))
    population = search(evaluate, region.domain, starts, size, generations, rng)
    if not np.isfinite(population.objectives).all():
        raise NumericalError("a sample path is not finite")
    return population


def thin(problem: Problem, population: Population, n_points: int, spread: bool, rng: Rng) -> Fronts:
    """Keep at most ``n_points`` of each Pareto set: a ``spread``, or those that would add most."""
    kept = []
    for sample, objectives in enumerate(population.objectives):
        rows = population.pareto_set(sample)
        if spread:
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
    return Fronts(
        tensor(population.x[chosen]), tensor(population.objectives[chosen]).mT, tensor(valid)
    )


def _at_stake(problem: Problem, latent: Array, n_points: int) -> list[int]:
    """An entropy acquisition values all points of a set alike, however useless or well known."""
    model, known = problem.model, problem.front[1]
    raw = model.warp.take(slice(model.n_objectives)).raw(model.tensor(latent.T))
    values = np.maximum(to_numpy(raw).T, problem.floor)
    box = problem.interest.box(np.vstack([known, values]))
    return box.most_gain(values, known, _SHARE_AT_STAKE, n_points)
