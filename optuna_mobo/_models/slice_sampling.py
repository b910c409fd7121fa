"""Slice sampling (Neal, 2003) of the hyperparameters, with many chains in step."""

from collections.abc import Callable

import numpy as np

from optuna_mobo._models.evidence import log_evidence
from optuna_mobo._models.gp import KERNEL, SKEW, GPModel, Options
from optuna_mobo._models.optimise import Mode
from optuna_mobo._models.posterior import Data
from optuna_mobo._tensors import Array, Rng, to_numpy

_BRACKET = 6.0  # in units of ``shape``
_MAX_SHRINKS = 12
_STEPS_PER_PARAMETER = 3
_MAX_STEPS = 60
_VAGUE_SPREAD = 2.0  # of a prior around the mode, which a user's kernel may need to be proper


def sample_hyperparameters(
    options: Options, data: Data, mode: Mode, n_draws: int, rng: Rng
) -> GPModel:
    """Return a model with one chain's last state for each draw and output. The warps stay fixed."""
    model = GPModel((n_draws, len(mode.theta)), data.x.shape[-1], options)
    low, high = (end[0] for end in model.bounds())

    def log_density(theta: Array) -> Array:
        model.load(theta.clip(low, high))
        density = to_numpy(log_evidence(model, data) + model.log_prior())
        if not model.has_default_kernel:
            density -= (((theta - mode.theta)[..., KERNEL] / _VAGUE_SPREAD) ** 2).sum(axis=-1) / 2
        return np.where(((theta >= low) & (theta <= high)).all(axis=-1), density, -np.inf)

    moves = (low < high) & (np.arange(len(low)) != SKEW)
    shape = np.linalg.inv(np.linalg.cholesky(mode.curvature)).mT * moves[:, None]
    n_steps = min(_MAX_STEPS, _STEPS_PER_PARAMETER * moves.sum())
    start = np.tile(mode.theta, (n_draws, 1, 1))
    return model.load(slice_sample(log_density, start, shape, n_steps, rng))


def slice_sample(
    log_density: Callable[[Array], Array], start: Array, shape: Array, n_steps: int, rng: Rng
) -> Array:
    """Move each chain of ``start`` ``(..., P)`` along ``n_steps`` random directions.

    ``shape`` ``(..., P, P)`` is a rough square root of the target's covariance. It only sets the
    directions and the first bracket, so a poor one costs time, not correctness.
    """
    chains = start.shape[:-1]
    state, density = start, log_density(start)
    for _ in range(n_steps):
        normal = rng.standard_normal((*start.shape, 1))
        direction = (shape @ normal)[..., 0] / np.linalg.norm(normal, axis=-2)
        level = density - rng.exponential(size=chains)
        low = -_BRACKET * rng.random(chains)
        high, waiting = low + _BRACKET, np.ones(chains, bool)
        for _ in range(_MAX_SHRINKS):
            offset = rng.uniform(low, high)
            proposal = state + offset[..., None] * direction
            proposed = log_density(proposal)
            accept = waiting & (proposed > level)
            state = np.where(accept[..., None], proposal, state)
            density = np.where(accept, proposed, density)
            if not (waiting := waiting & ~accept).any():
                break
            low, high = np.where(offset < 0, offset, low), np.where(offset < 0, high, offset)
    return state
