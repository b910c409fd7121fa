"""Maximum a posteriori (MAP) hyperparameters for many processes at once.

Any kernel can be fitted by L-BFGS-B on autograd. The default one takes Newton steps on closed-form
derivatives instead, because autograd alone would take longer than a whole suggestion.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from scipy.optimize import minimize

from optuna_mobo._models.constant_inputs import MIN_CONSTANT_INPUTS, NormalPrior, Reduction
from optuna_mobo._models.evidence import log_evidence, matern_evidence_derivatives
from optuna_mobo._models.gp import SKEW, GPModel
from optuna_mobo._models.posterior import Data
from optuna_mobo._models.warps import WarpedData
from optuna_mobo._tensors import Array, to_numpy, to_tensor

# From the skews at some rows of the stacked starting points, and those rows, to their latent data.
WarpData: TypeAlias = Callable[[Array, Array], WarpedData]

_MAX_STEP = 1.5  # of one hyperparameter in one Newton step, in log units; by hand
_MIN_PREDICTED_INCREASE = 0.05  # of the log density, for another Newton step to be taken; by hand


class Effort(enum.IntEnum):
    """How far to go from a warm start, as a number of Newton steps."""

    KEEP = 0
    REFINE = 3
    RESTART = 15  # Also from the prior, in case the last mode was only a local one.


class MAPEstimate(NamedTuple):
    """Each process's hyperparameters, with their log posterior density and its derivatives."""

    theta: Array  # (B, P)
    log_density: Array  # (B,), up to a constant; -inf if the kernel matrix did not factorise
    gradient: Array  # (B, P)
    curvature: Array  # (B, P, P), a positive definite estimate of the negative Hessian


def find_mode(
    model: GPModel, data: Data, starts: list[Array], effort: Effort, warp_data: WarpData
) -> MAPEstimate:
    """Return each process's best estimate over ``starts``, under the priors of ``model``.

    The starts are each ``(B, P)``. They are stacked and optimised in one batch, so that row ``i``
    belongs to process ``i % B``. Only the default kernel may have more than one start.
    """
    n_processes, theta = len(starts[0]), np.vstack(starts)
    low, high = (np.resize(bound, theta.shape) for bound in model.bounds())
    stacked_data = data.take(np.arange(len(theta)) % n_processes)
    optimiser = _newton_on_varying_inputs if model.has_default_kernel else _lbfgs
    modes = optimiser(model, stacked_data, theta.clip(low, high), (low, high), effort, warp_data)
    best_start = modes.log_density.reshape(-1, n_processes).argmax(axis=0)
    best_rows = best_start * n_processes + np.arange(n_processes)
    return MAPEstimate(*(field[best_rows] for field in modes))


def _newton_on_varying_inputs(
    model: GPModel,
    data: Data,
    start: Array,
    bounds: tuple[Array, Array],
    max_steps: int,
    warp_data: WarpData,
) -> MAPEstimate:
    """Return the result of ``_newton``, which is spared the inputs that never vary."""
    prior, x = NormalPrior(*model.normal_prior()), data.x.flatten(end_dim=-2)
    is_wide = x.shape[1] > MIN_CONSTANT_INPUTS  # Otherwise the device is not waited for.
    if not (reduction := is_wide and Reduction.of(to_numpy((x != x[0]).any(0)), prior)):
        return _newton(prior, data, start, bounds, max_steps, warp_data)
    kept, (low, high) = reduction.kept, bounds
    data = data._replace(x=data.x[..., np.flatnonzero(reduction.varies).tolist()])
    bounds = low[:, kept], high[:, kept]
    mode = _newton(reduction.marginal, data, start[:, kept], bounds, max_steps, warp_data)
    theta, gradient, curvature = reduction.restore(prior, mode.theta, mode.gradient, mode.curvature)
    return MAPEstimate(theta.clip(low, high), mode.log_density, gradient, curvature)


def _newton(
    prior: NormalPrior,
    data: Data,
    start: Array,
    bounds: tuple[Array, Array],
    max_steps: int,
    warp_data: WarpData,
) -> MAPEstimate:
    """Return the estimates after damped Newton steps from each row of ``start``.

    A step that lowers the density is rejected, and the next is shorter. Converged rows leave the
    batch, and each step needs only one transfer from the device.
    """
    (prior_mean, prior_precision), (low, high) = prior, bounds

    def log_posterior_at(theta: Array, rows: Array) -> MAPEstimate:
        """Return the log of likelihood times warp Jacobian times prior, and its derivatives."""
        warped = warp_data(theta[:, SKEW], rows)
        batch = data if len(rows) == len(start) else data.take(rows)
        y, y_derivative = to_tensor(np.stack([warped.y, warped.y_derivative]), data.x.device)
        log_density, gradient, information = matern_evidence_derivatives(
            to_tensor(theta, data.x.device), batch._replace(y=y), y_derivative
        )
        gradient[:, SKEW] += warped.log_jacobian_derivative
        prior_gradient = -((theta - prior_mean) @ prior_precision)
        log_prior = (prior_gradient * (theta - prior_mean)).sum(axis=1) / 2
        log_density += warped.log_jacobian + log_prior
        curvature = information + prior_precision
        return MAPEstimate(theta, log_density, gradient + prior_gradient, curvature)

    best, step_size = log_posterior_at(start, np.arange(len(start))), np.ones(len(start))
    for _ in range(max_steps):
        # Coordinates whose gradient points out of the bounds stay where they are.
        free = np.where(best.gradient < 0, best.theta > low, best.theta < high)
        system = np.where(free[:, None] & free[..., None], best.curvature, np.eye(free.shape[1]))
        step = np.linalg.solve(system, (best.gradient * free)[..., None])[..., 0]
        increase = step_size * (step * best.gradient).sum(axis=1) / 2
        rows = np.flatnonzero((increase > _MIN_PREDICTED_INCREASE) & np.isfinite(best.log_density))
        if len(rows) == 0:
            break
        step *= (step_size * _MAX_STEP / np.abs(step).max(axis=1).clip(min=_MAX_STEP))[:, None]
        proposed = log_posterior_at((best.theta + step).clip(low, high)[rows], rows)
        accepted = proposed.log_density > best.log_density[rows]
        for current, new in zip(best, proposed, strict=True):
            current[rows[accepted]] = new[accepted]
        step_size[rows] = np.where(accepted, 2 * step_size[rows], step_size[rows] / 4).clip(max=1)
    return best


def _lbfgs(
    model: GPModel,
    data: Data,
    start: Array,
    bounds: tuple[Array, Array],
    max_steps: int,
    warp_data: WarpData,
) -> MAPEstimate:
    """Return the best estimate that L-BFGS-B visits on the sum of all processes' log densities.

    It gets three evaluations in place of each Newton step, and its curvature is a rough guess.
    BoTorch's own fit changes process-wide settings, which would affect objectives in other threads.
    """
    n_processes, n_parameters = start.shape
    curvature = np.broadcast_to(4 * np.eye(n_parameters), (n_processes, n_parameters, n_parameters))
    visited = []

    def loss(flat: Array) -> tuple[float, Array]:
        theta = flat.reshape(start.shape).copy()
        warped = warp_data(theta[:, SKEW], np.arange(n_processes))
        y, y_derivative = to_tensor(np.stack([warped.y, warped.y_derivative]), data.x.device)
        model.load(theta).zero_grad()
        with torch.enable_grad():
            skew_change = (model.raw_skew - model.raw_skew.detach()).mT  # Zero, with a gradient.
            linearised = data._replace(y=y + skew_change * y_derivative)
            log_posterior = log_evidence(model, linearised) + model.log_prior()
            log_posterior.sum().backward()
        gradient = model.as_rows(lambda p: torch.zeros_like(p) if p.grad is None else p.grad)
        gradient[:, SKEW] += warped.log_jacobian_derivative
        log_density = to_numpy(log_posterior[0]) + warped.log_jacobian
        visited.append(MAPEstimate(theta, log_density, gradient, curvature))
        per_row = -1 / data.seen.shape[-1]
        return per_row * log_density.sum(), per_row * np.nan_to_num(gradient).ravel()

    if max_steps == 0:
        loss(start.ravel())
    else:
        options = {"maxfun": 3 * max_steps, "ftol": 1e-4}
        box = np.stack(bounds, axis=-1).reshape(-1, 2)
        minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", bounds=box, options=options)
    return max(visited, key=lambda estimate: estimate.log_density.sum())
