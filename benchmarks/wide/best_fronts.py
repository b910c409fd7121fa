"""What is known of a task: its best front, and what a random setting gives.

Tables and grids are read in full. A surrogate is searched with fixed seeds, for about two seconds.
"""

from typing import NamedTuple

import moocore
import numpy as np

from benchmarks.problems.base import Array, evolve
from benchmarks.problems.surrogates import SurrogateBenchmark
from benchmarks.problems.wide import TASKS

N_RANDOM = 4000
# Fronts often lie on the bounds, which uniform draws never reach.
N_NEAR_BOUNDS, SHARE_ON_EACH_BOUND = 4000, 0.25
N_GENERATIONS, N_CHILDREN = 40, 300


class GroundTruth(NamedTuple):
    """True values of minimised objectives."""

    front: Array  # (n, K)
    median: Array  # (K,), of random settings that do not fail
    worst: Array  # (K,), of those settings


def known(task: str) -> GroundTruth:
    problem = TASKS[task]
    if isinstance(problem, SurrogateBenchmark):
        random, found = _search(problem)
    else:
        random = found = np.array([each.truth.values for each in problem.random_trainings()])
    return GroundTruth(
        moocore.filter_dominated(found), np.median(random, axis=0), random.max(axis=0)
    )


def mean_seconds(task: str) -> float:
    """Return the mean time of a training at a random setting."""
    problem = TASKS[task]
    if isinstance(problem, SurrogateBenchmark):
        cube = np.random.default_rng(0).random((N_RANDOM, problem.n_parameters))
        return float(problem.predict_in_cube(cube)[:, 2].mean())
    return float(np.mean([sum(each.seconds) for each in problem.random_trainings()]))


def _search(problem: SurrogateBenchmark) -> tuple[Array, Array]:
    """Return the values at random settings, and values that include the best front found."""

    def evaluate(cube: Array) -> Array:
        return problem.predict_in_cube(cube)[:, :2]

    rng = np.random.default_rng(0)
    uniform, stretched = np.vsplit(
        rng.random((N_RANDOM + N_NEAR_BOUNDS, problem.n_parameters)), [N_RANDOM]
    )
    stretched = (stretched - SHARE_ON_EACH_BOUND) / (1 - 2 * SHARE_ON_EACH_BOUND)
    values = evaluate(cube := np.vstack([uniform, stretched.clip(0, 1)]))
    return values[:N_RANDOM], evolve(evaluate, cube, values, N_GENERATIONS, N_CHILDREN, rng)
