"""NSGA-II on plain arrays, for several problems in step: the tuned Pareto search."""

from collections.abc import Callable, Sized
from typing import NamedTuple, Protocol, TypeAlias

import moocore
import numpy as np

from optuna_mobo._tensors import Array, Rng

# From points (S, p, d) to objectives (S, p, K) and total constraint violations (S, p).
Evaluate: TypeAlias = Callable[[Array], tuple[Array, Array]]


class Genes(Protocol):
    """What a search needs of the domain that it runs in."""

    @property
    def axes(self) -> Sized: ...
    @property
    def owner(self) -> Array: ...
    def snap(self, x: Array) -> Array: ...
    def perturb(self, x: Array, scale: Array, rate: Array, rng: Rng) -> Array: ...


class Population(NamedTuple):
    """``S`` populations, each sorted best first."""

    x: Array  # (S, p, d)
    objectives: Array  # (S, p, K)
    violation: Array  # (S, p)

    def pareto_set(self, index: int) -> Array:
        """Rows of one population that are feasible and non-dominated, without repeats."""
        feasible = np.flatnonzero(self.violation[index] <= 0)
        return feasible[moocore.is_nondominated(self.objectives[index, feasible])]


def _ranks(objectives: Array, violation: Array) -> Array:
    """Fronts in order, then infeasible points by their violation."""
    ranks = len(violation) + violation.argsort(kind="stable").argsort(kind="stable")
    feasible = violation <= 0
    if feasible.any():
        ranks[feasible] = moocore.pareto_rank(objectives[feasible])
    return ranks


def _crowding(objectives: Array, ranks: Array) -> Array:
    """Deb's crowding distance within every front, from one sort per objective."""
    low = objectives.min(1, keepdims=True)
    best = np.where((ranks == ranks.min(1, keepdims=True))[..., None], objectives, low)
    span = np.ptp(best, axis=1, keepdims=True)
    scaled = (objectives - low) / np.where(span > 0, span, 1.0)
    # Offsets keep the fronts apart, so a step from one to the next reads as a wide gap.
    keyed = np.minimum(scaled, 1e3) + 1e4 * ranks[..., None]
    order = keyed.argsort(axis=1, kind="stable")
    line = np.take_along_axis(keyed, order, axis=1)
    gaps = np.full_like(line, 1e3)
    gaps[:, 1:-1] = np.minimum(line[:, 2:] - line[:, :-2], 1e3)
    np.put_along_axis(keyed, order, gaps, axis=1)
    return keyed.sum(-1)


def _survivors(everyone: Population, size: int) -> Population:
    ranks = np.stack([_ranks(*pair) for pair in zip(*everyone[1:], strict=True)])
    order = np.lexsort((-_crowding(everyone.objectives, ranks), ranks))[:, :size]
    problems = np.arange(len(order))[:, None]
    return Population(*(part[problems, order] for part in everyone))


def offspring(parents: Array, domain: Genes, rng: Rng) -> Array:
    """Half by differential evolution, which follows ridges and constraint boundaries, and half
    by uniform crossover with mutation, which suits inputs that act separately."""
    n_problems, size, _ = parents.shape
    each = (n_problems, size, 1)
    winners = rng.integers(size, size=(2, 3, n_problems, size)).min(0)
    a, b, c = parents[np.arange(n_problems)[:, None], winners]
    differential = rng.random(each) < 0.5
    crossed = (rng.random((n_problems, size, len(domain.axes))) < 0.5)[..., domain.owner]
    children = np.where(
        differential, a + rng.uniform(0.1, 0.9, each) * (b - c), np.where(crossed, b, a)
    )
    rate = np.where(differential, 0.2, 1.5) / len(domain.axes)
    return domain.perturb(children, 10 ** rng.uniform(-2, 0, each), rate, rng)


def nsga2(
    evaluate: Evaluate, domain: Genes, start: Array, size: int, generations: int, rng: Rng
) -> Population:
    """Evolve the best ``size`` points of ``start`` ``(S, any, d)``."""
    population = _survivors(Population(start, *evaluate(start)), size)
    for _ in range(generations):
        children = offspring(population.x, domain, rng)
        both = zip(population, (children, *evaluate(children)), strict=True)
        population = _survivors(Population(*(np.concatenate(p, axis=1) for p in both)), size)
    return population
