"""PPESMOC's search: a greedy batch, then gradient ascent on all its points together."""

import numpy as np
import torch
from scipy.optimize import minimize

from optuna_mobo._acquisition.pesmo import PESMOAcquisition
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._tensors import Array, Rng, to_numpy

_FIRST_STEP = 0.03  # in the unit cube, in place of L-BFGS-B's length of one; by hand


def ppesmoc_batch(
    problem: Problem, entropy: PESMOAcquisition, pool: Array, size: int, rng: Rng
) -> Array:
    """Return ``size`` points that are most informative jointly with the fixed, pending ones."""
    greedy = _greedy(problem, entropy, pool, size, rng)
    if not problem.region.domain.continuous.any():
        return greedy
    refined = _keep_allowed_moves(problem, _gradient_ascent(problem, entropy, greedy), greedy)

    def information_per_cost(batch: Array) -> float:
        cost = problem.predict_cost(np.vstack([problem.pending, batch])).sum()
        return float(_information(problem, entropy, problem.model.tensor(batch))) / cost

    return max(refined, greedy, key=information_per_cost)


def _information(problem: Problem, entropy: PESMOAcquisition, batch: torch.Tensor) -> torch.Tensor:
    """Return the acquisition of ``batch`` together with the pending points."""
    return entropy.joint(torch.cat([problem.model.tensor(problem.pending), batch])).sum()


def _greedy(problem: Problem, entropy: PESMOAcquisition, pool: Array, size: int, rng: Rng) -> Array:
    """Return a batch from ``pool``, chosen one point at a time.

    Each of a point's terms is scaled by the share of that output's variance which the earlier picks
    leave. That takes one step of a pivoted Cholesky factorisation for each pick.
    """
    model, region = problem.model, problem.region
    pool = np.vstack([problem.pending, pool])
    x, costs = model.tensor(pool), problem.predict_cost(pool)
    terms, projection = entropy(x).clamp_min(0), model.posterior.project(x)
    covariance = model.posterior.covariance(projection, projection).mean(0)
    variance = model.posterior.variance(projection).mean(0)
    noise = model.observation_noise.mean(0)
    remaining, factor = variance, covariance[..., :0]

    def observe(row: int) -> None:
        nonlocal remaining, factor
        column = covariance[..., row] - (factor * factor[:, row, None]).sum(-1)
        column = column * (remaining[:, row, None] + noise).rsqrt()
        remaining = (remaining - column.square()).clamp_min(0)
        factor = torch.cat([factor, column[..., None]], dim=-1)

    for row in range(len(problem.pending)):
        observe(row)
    picks = []
    for _ in range(size):
        order = np.argsort(-to_numpy((terms * remaining / variance).sum(0)) / costs, kind="stable")
        pick = region.with_lowest_penalty(pool[order], rng)[0]
        for row in np.flatnonzero((pool == pick).all(axis=1))[:1]:
            observe(row)
        picks.append(pick)
        region = region.with_running(pick[None])
    return np.array(picks)


def _gradient_ascent(problem: Problem, entropy: PESMOAcquisition, start: Array) -> Array:
    """Return ``start`` after L-BFGS-B on its continuous columns, with EP's sites held fixed."""
    free = np.broadcast_to(problem.region.domain.continuous, start.shape)

    def batch_at(z: Array) -> Array:
        batch = start.copy()
        batch[free] = z * _FIRST_STEP
        return batch

    def loss(z: Array) -> tuple[float, Array]:
        with torch.enable_grad():
            batch = problem.model.tensor(batch_at(z)).requires_grad_()
            value = _information(problem, entropy, batch)
            (gradient,) = torch.autograd.grad(value, batch)
        return -float(value.detach()), -_FIRST_STEP * np.nan_to_num(to_numpy(gradient)[free])

    z = start[free] / _FIRST_STEP
    options = {"maxfun": 12, "maxls": 4}
    bounds = [(0, 1 / _FIRST_STEP)] * len(z)
    result = minimize(loss, z, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return problem.region.domain.snap(batch_at(result.x))


def _keep_allowed_moves(problem: Problem, moved: Array, start: Array) -> Array:
    """Return ``start``, with each point replaced by its ``moved`` one if that has no penalty."""
    batch = start.copy()
    for row, point in enumerate(moved):
        others = problem.region.with_running(np.delete(batch, row, axis=0))
        if others.penalty(point[None])[0] == 0:
            batch[row] = point
    return batch
