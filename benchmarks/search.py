"""A thorough search for the Pareto set of a cheap function: a problem's own, or a model's means.

What it misses is counted against every method alike, and so hides the differences between them.
"""

from collections.abc import Callable

import moocore
import numpy as np

from benchmarks.problems.base import Array
from optuna_mobo._domain.domain import Domain
from optuna_mobo._pareto.nsga2 import Population, nsga2

N_STARTS, POPULATION = 4096, 256
# The share of starting values on each bound. A piece of the set is often a sliver along an edge.
ON_A_BOUND = 0.12


def pareto_set(
    evaluate: Callable[[Array], tuple[Array, Array]], domain: Domain, known: Array, generations: int
) -> tuple[Array, Array]:
    """The best of all the points that NSGA-II tries, and their objectives.

    ``evaluate`` gives the objectives ``(p, K)`` and the violation ``(p,)`` of points ``(p, d)``.
    If none is feasible, the result is the one that comes closest.
    """
    rng, tried = np.random.default_rng(0), []

    def recorded(x: Array) -> tuple[Array, Array]:
        objectives, violation = evaluate(x[0])
        tried.append((x[0], objectives, violation))
        return objectives[None], violation[None]

    u = (rng.random((N_STARTS, len(domain.axes))) - ON_A_BOUND) / (1 - 2 * ON_A_BOUND)
    start = np.vstack([known, domain.from_uniform(u.clip(0, np.nextafter(1, 0)))])
    nsga2(recorded, domain, start[None], POPULATION, generations, rng)
    found = Population(*(np.concatenate(part)[None] for part in zip(*tried, strict=True)))
    rows = found.pareto_set(0)
    rows = rows if len(rows) else [found.violation.argmin()]
    return found.x[0, rows], found.objectives[0, rows]


def thinned(front: Array, reference: Array, n: int) -> Array:
    """The ``n`` rows left once those that add the least hypervolume have gone, one by one."""
    rows = np.arange(len(front))
    while len(rows) > n:
        rows = np.delete(rows, moocore.hv_contributions(front[rows], ref=reference).argmin())
    return rows
