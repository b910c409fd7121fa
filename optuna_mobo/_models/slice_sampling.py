"""Slice sampling (Neal, 2003) of the hyperparameters, with many chains in step."""

from collections.abc import Callable

import numpy as np

from optuna_mobo._models.evidence import log_evidence
from optuna_mobo._models.gp import KERNEL, SKEW, GPModel, Options
from optuna_mobo._models.optimise import MAPEstimate
from optuna_mobo._models.posterior import Data
from optuna_mobo._tensors import Array, Rng, to_numpy

_STEPS_PER_PARAMETER = 3  # of each chain; by hand
_MAX_STEPS = 60  # by hand
_USER_KERNEL_PRIOR_STD = 2.0  # around the mode, in case the kernel's prior is improper; a guess


def sample_hyperparameters(
    options: Options, data: Data, mode: MAPEstimate, n_draws: int, rng: Rng
) -> GPModel:
    """Return a model with one chain's last state for each draw and output. The warps stay fixed."""
    model = GPModel((n_draws, len(mode.theta)), data.x.shape[-1], options)
    low, high = (bound[0] for bound in model.bounds())

    def log_density(theta: Array) -> Array:
        model.load(theta.clip(low, high))
        density = to_numpy(log_evidence(model, data) + model.log_prior())
        if not model.has_default_kernel:
            z = (theta - mode.theta)[..., KERNEL] / _USER_KERNEL_PRIOR_STD
            density -= (z**2).sum(axis=-1) / 2
        return np.where(((theta >= low) & (theta <= high)).all(axis=-1), density, -np.inf)

    is_sampled = (low < high) & (np.arange(len(low)) != SKEW)
    root = np.linalg.inv(np.linalg.cholesky(mode.curvature)).mT * is_sampled[:, None]
    n_steps = min(_MAX_STEPS, _STEPS_PER_PARAMETER * is_sampled.sum())
    start = np.tile(mode.theta, (n_draws, 1, 1))
    return model.load(slice_sample(log_density, start, root, n_steps, rng))


def slice_sample(
    log_density: Callable[[Array], Array], start: Array, root: Array, n_steps: int, rng: Rng
) -> Array:
    """Return each chain of ``start`` ``(..., P)`` after ``n_steps`` moves in random directions.

    ``root`` ``(..., P, P)`` is a rough square root of the target's covariance. It only sets the
    directions and the unit of the first bracket, so a poor one costs time, not correctness.
    """
    bracket_width, max_shrinks = 6.0, 12  # by hand
    chains, state, density = start.shape[:-1], start, log_density(start)
    for _ in range(n_steps):
        normal = rng.standard_normal((*start.shape, 1))
        direction = (root @ normal)[..., 0] / np.linalg.norm(normal, axis=-2)
        level = density - rng.exponential(size=chains)
        low = -bracket_width * rng.random(chains)
        high, waiting = low + bracket_width, np.ones(chains, bool)
        for _ in range(max_shrinks):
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
