"""The box in which hypervolume is measured, when the user has not said."""

import numpy as np

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._tensors import Array, Rng, to_numpy


def infer_floor(problem: Problem) -> Array:
    return np.full(problem.model.n_objectives, -np.inf)


def infer_reference(problem: Problem, pareto_set: Array, floor: Array, rng: Rng) -> Array:
    model = problem.model
    front = problem.front[1]
    k = model.n_objectives
    one = model.warp.raw(model.warp.latent(model.warp.centre) + 1) - model.warp.centre
    span = np.maximum(np.ptp(front, axis=0), 0.1 * to_numpy(one)[:k, 0])
    return front.max(axis=0) + 0.1 * span
