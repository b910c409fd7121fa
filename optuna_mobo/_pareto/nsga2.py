"""A fast NSGA-II on plain arrays, which solves several problems at once."""

from collections.abc import Callable, Sized
from typing import NamedTuple, Protocol, TypeAlias

import moocore
import numpy as np

from optuna_mobo._pareto.subsets import nonzero_span
from optuna_mobo._tensors import Array, Rng

# From points (S, p, d) to objectives (S, p, K) and total constraint violations (S, p).
Evaluate: TypeAlias = Callable[[Array], tuple[Array, Array]]


class SearchDomain(Protocol):
    """What a search needs of the domain that it runs in."""

    @property
    def axes(self) -> Sized: ...
    @property
    def owner(self) -> Array: ...
    def snap(self, x: Array) -> Array: ...
    def perturb(self, x: Array, scale: Array, mutation_rate: Array, rng: Rng) -> Array: ...


class Population(NamedTuple):
    """``S`` populations, each sorted best first."""

    x: Array  # (S, p, d)
    objectives: Array  # (S, p, K)
    violation: Array  # (S, p)

    def pareto_set(self, index: int) -> Array:
        """Return the rows of one population that are feasible, non-dominated and distinct."""
        feasible = np.flatnonzero(self.violation[index] <= 0)
        return feasible[moocore.is_nondominated(self.objectives[index, feasible])]


def _ranks(objectives: Array, violation: Array) -> Array:
    """Return each point's non-domination rank. Infeasible points come last, by their violation."""
    ranks = len(violation) + violation.argsort(kind="stable").argsort(kind="stable")
    feasible = violation <= 0
    if feasible.any():
        ranks[feasible] = moocore.pareto_rank(objectives[feasible])
    return ranks


def _crowding(objectives: Array, ranks: Array) -> Array:
    """Return Deb's crowding distance ``(S, p)`` within every front, from one sort per objective.

    Objectives are scaled by the first front's span. An offset for each rank keeps the fronts apart
    in the sort, so the ends of every front get the largest distance.
    """
    low, max_distance = objectives.min(1, keepdims=True), 1e3
    first_front = np.where((ranks == ranks.min(1, keepdims=True))[..., None], objectives, low)
    scaled = (objectives - low) / nonzero_span(first_front, axis=1)
    keys = np.minimum(scaled, max_distance) + 10 * max_distance * ranks[..., None]
    order = keys.argsort(axis=1, kind="stable")
    sorted_keys = np.take_along_axis(keys, order, axis=1)
    distances = np.full_like(keys, max_distance)
    distances[:, 1:-1] = np.minimum(sorted_keys[:, 2:] - sorted_keys[:, :-2], max_distance)
    np.put_along_axis(keys, order, distances, axis=1)
    return keys.sum(-1)


def _survivors(pool: Population, size: int) -> Population:
    """Return the best ``size`` points of each problem, by rank and then by crowding distance."""
    ranks = np.stack([_ranks(*pair) for pair in zip(*pool[1:], strict=True)])
    order = np.lexsort((-_crowding(pool.objectives, ranks), ranks))[:, :size]
    problems = np.arange(len(order))[:, None]
    return Population(*(part[problems, order] for part in pool))


def offspring(parents: Array, domain: SearchDomain, rng: Rng) -> Array:
    """Return as many children as ``parents`` ``(S, p, d)``, which are sorted best first.

    Parents are chosen by binary tournaments. Half of the children come from differential evolution,
    which follows ridges and constraint boundaries. The others come from uniform crossover with more
    mutation, which suits inputs that act separately.
    """
    n_problems, size, _ = parents.shape
    per_child = (n_problems, size, 1)
    winners = rng.integers(size, size=(2, 3, n_problems, size)).min(0)
    a, b, c = parents[np.arange(n_problems)[:, None], winners]
    differential = rng.random(per_child) < 0.5
    crossed = (rng.random((n_problems, size, len(domain.axes))) < 0.5)[..., domain.owner]
    children = np.where(
        differential, a + rng.uniform(0.1, 0.9, per_child) * (b - c), np.where(crossed, b, a)
    )
    mutation_rate = np.where(differential, 0.2, 1.5) / len(domain.axes)
    return domain.perturb(children, 10 ** rng.uniform(-2, 0, per_child), mutation_rate, rng)


def nsga2(
    evaluate: Evaluate, domain: SearchDomain, start: Array, size: int, generations: int, rng: Rng
) -> Population:
    """Return the last generation, evolved from the best ``size`` of ``start`` ``(S, any, d)``."""
    population = _survivors(Population(start, *evaluate(start)), size)
    for _ in range(generations):
        children = offspring(population.x, domain, rng)
        both = zip(population, (children, *evaluate(children)), strict=True)
        population = _survivors(Population(*(np.concatenate(p, axis=1) for p in both)), size)
    return population
