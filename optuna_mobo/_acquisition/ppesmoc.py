"""PPESMOC's search: a greedy batch, then gradient ascent on all its points together."""

import numpy as np
import torch
from scipy.optimize import minimize

from optuna_mobo._acquisition.pesmo import PESMOAcquisition
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._tensors import Array, Rng, to_numpy

_MAX_EVALUATIONS = 12
_FIRST_STEP = 0.03  # in the unit cube; L-BFGS-B's own first step has length one


def ppesmoc_batch(
    problem: Problem, entropy: PESMOAcquisition, pool: Array, size: int, rng: Rng
) -> Array:
    """``size`` points that teach most together with the pending ones, which cannot move."""
    greedy = _greedy(problem, entropy, pool, size, rng)
    if not problem.region.domain.continuous.any():
        return greedy
    climbed = _admissible(problem, _ascend(problem, entropy, greedy), greedy)

    def per_cost(batch: Array) -> float:
        predict_cost = problem.predict_cost(np.vstack([problem.pending, batch])).sum()
        return float(_value(problem, entropy, batch)) / predict_cost

    return max(climbed, greedy, key=per_cost)


def _value(
    problem: Problem, entropy: PESMOAcquisition, batch: Array | torch.Tensor
) -> torch.Tensor:
    tensor = problem.model.tensor
    batch = batch if isinstance(batch, torch.Tensor) else tensor(batch)
    return entropy.joint(torch.cat([tensor(problem.pending), batch])).sum()


def _greedy(problem: Problem, entropy: PESMOAcquisition, pool: Array, size: int, rng: Rng) -> Array:
    """Rank points by their own terms, each scaled by the share of its output's variance that
    earlier picks leave: one step of a pivoted Cholesky factorisation per pick."""
    model, region = problem.model, problem.region
    pool = np.vstack([problem.pending, pool])
    x, prices = model.tensor(pool), problem.predict_cost(pool)
    terms, at = entropy(x).clamp_min(0), model.posterior.project(x)
    covariance = model.posterior.covariance(at, at).mean(0)
    full = model.posterior.variance(at).mean(0)
    noise = model.observation_noise.mean(0)
    left, factor = full, covariance[..., :0]

    def observe(row: int) -> None:
        nonlocal left, factor
        column = covariance[..., row] - (factor * factor[:, row, None]).sum(-1)
        column = column * (left[:, row, None] + noise).rsqrt()
        left = (left - column.square()).clamp_min(0)
        factor = torch.cat([factor, column[..., None]], dim=-1)

    for row in range(len(problem.pending)):
        observe(row)
    picks = []
    for _ in range(size):
        order = np.argsort(-to_numpy((terms * left / full).sum(0)) / prices, kind="stable")
        pick = region.with_lowest_penalty(pool[order], rng)[0]
        for row in np.flatnonzero((pool == pick).all(axis=1))[:1]:
            observe(row)
        picks.append(pick)
        region = region.with_running(pick[None])
    return np.array(picks)


def _ascend(problem: Problem, entropy: PESMOAcquisition, start: Array) -> Array:
    """L-BFGS-B on the continuous columns, by autograd with the shared sites held fixed."""
    free = np.broadcast_to(problem.region.domain.continuous, start.shape)

    def batch_at(z: Array) -> Array:
        batch = start.copy()
        batch[free] = z * _FIRST_STEP
        return batch

    def loss(z: Array) -> tuple[float, Array]:
        with torch.enable_grad():
            batch = problem.model.tensor(batch_at(z)).requires_grad_()
            value = _value(problem, entropy, batch)
            (gradient,) = torch.autograd.grad(value, batch)
        return -float(value.detach()), -_FIRST_STEP * np.nan_to_num(to_numpy(gradient)[free])

    z = start[free] / _FIRST_STEP
    options = {"maxfun": _MAX_EVALUATIONS, "maxls": 4}
    bounds = [(0, 1 / _FIRST_STEP)] * len(z)
    result = minimize(loss, z, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return problem.region.domain.snap(batch_at(result.x))


def _admissible(problem: Problem, moved: Array, start: Array) -> Array:
    """``start``, with each move that leaves its point a fine suggestion."""
    batch = start.copy()
    for row, point in enumerate(moved):
        others = problem.region.with_running(np.delete(batch, row, axis=0))
        if others.penalty(point[None])[0] == 0:
            batch[row] = point
    return batch
