"""Maximum a posteriori hyperparameters for many processes at once.

Any kernel can be fitted by L-BFGS-B on autograd. The default one takes Newton steps on closed-form
derivatives instead, because autograd alone would take longer than a whole suggestion.
"""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import torch
from scipy.optimize import minimize

from optuna_mobo._models.evidence import log_evidence, matern_evidence_derivatives
from optuna_mobo._models.gp import SKEW, GPModel
from optuna_mobo._models.posterior import Data
from optuna_mobo._models.warps import Targets
from optuna_mobo._tensors import Array, to_numpy, to_tensor

# From the skews of some processes, and their rows in the batch, to their latent observations.
TargetsOf: TypeAlias = Callable[[Array, Array], Targets]

_MAX_MOVE = 1.5  # per step and coordinate, in log units
_TOLERANCE = 0.05  # nats
_EVALUATIONS_PER_STEP = 3  # L-BFGS-B's allowance in place of one Newton step


class Effort(enum.IntEnum):
    """How far to go from a warm start, as a number of Newton steps."""

    KEEP = 0
    REFINE = 3
    RESTART = 15  # Also from the prior, in case the last mode was a minor one.


class Mode(NamedTuple):
    theta: Array  # (B, P)
    value: Array  # (B,), log posterior density up to a constant; -inf if nothing factorised
    gradient: Array  # (B, P)
    curvature: Array  # (B, P, P), positive definite


def find_mode(
    model: GPModel, data: Data, start: Array, effort: Effort, targets_of: TargetsOf
) -> Mode:
    """Climb from each row of ``start`` ``(B, P)``, under the priors and constraints of ``model``.

    Under the default kernel, ``start`` may hold several starting points for each of its processes.
    """
    low, high = (np.resize(end, start.shape) for end in model.bounds())
    climb = _newton if model.has_default_kernel else _lbfgs
    return climb(model, data, start.clip(low, high), (low, high), effort, targets_of)


def _newton(
    model: GPModel,
    data: Data,
    start: Array,
    bounds: tuple[Array, Array],
    max_steps: int,
    targets_of: TargetsOf,
) -> Mode:
    """Damped steps, each with one transfer from the device. Converged processes leave the batch."""
    (centre, precision), (low, high), device = model.normal_prior(), bounds, data.x.device

    def evaluate(theta: Array, rows: Array) -> Mode:
        targets = targets_of(theta[:, SKEW], rows)
        own = data if len(rows) == len(start) else data.take(rows)
        y, y_derivative = to_tensor(np.stack(targets[:2]), device)
        value, gradient, information = matern_evidence_derivatives(
            to_tensor(theta, device), own._replace(y=y), y_derivative
        )
        gradient[:, SKEW] += targets.log_jacobian_derivative
        pull = (theta - centre) @ precision
        value += targets.log_jacobian - (pull * (theta - centre)).sum(axis=1) / 2
        return Mode(theta, value, gradient - pull, information + precision)

    best, trust = evaluate(start, np.arange(len(start))), np.ones(len(start))
    for _ in range(max_steps):
        # Coordinates that are pressed against a bound stay where they are.
        free = np.where(best.gradient < 0, best.theta > low, best.theta < high)
        system = np.where(free[:, None] & free[..., None], best.curvature, np.eye(free.shape[1]))
        step = np.linalg.solve(system, (best.gradient * free)[..., None])[..., 0]
        promised = trust * (step * best.gradient).sum(axis=1) / 2
        active = np.flatnonzero((promised > _TOLERANCE) & np.isfinite(best.value))
        if len(active) == 0:
            break
        step *= (trust * _MAX_MOVE / np.abs(step).max(axis=1).clip(min=_MAX_MOVE))[:, None]
        moved = evaluate((best.theta + step).clip(low, high)[active], active)
        better = moved.value > best.value[active]
        for kept, new in zip(best, moved, strict=True):
            kept[active[better]] = new[better]
        trust[active] = np.where(better, 2 * trust[active], trust[active] / 4).clip(max=1)
    return best


def _lbfgs(
    model: GPModel,
    data: Data,
    start: Array,
    bounds: tuple[Array, Array],
    max_steps: int,
    targets_of: TargetsOf,
) -> Mode:
    """One search on the sum of all the processes' densities. The curvature is a rough guess.

    BoTorch's own fit changes process-wide settings, which would reach objectives in other threads.
    """
    n_processes, n_parameters = start.shape
    curvature = np.broadcast_to(4 * np.eye(n_parameters), (n_processes, n_parameters, n_parameters))
    visited = []

    def loss(flat: Array) -> tuple[float, Array]:
        theta = flat.reshape(start.shape).copy()
        targets = targets_of(theta[:, SKEW], np.arange(n_processes))
        y, y_derivative = to_tensor(np.stack(targets[:2]), data.x.device)
        model.load(theta).zero_grad()
        with torch.enable_grad():
            moved = (model.raw_skew - model.raw_skew.detach()).mT  # Zero, with a gradient.
            value = (
                log_evidence(model, data._replace(y=y + moved * y_derivative)) + model.log_prior()
            )
            value.sum().backward()
        gradient = model.as_rows(lambda p: torch.zeros_like(p) if p.grad is None else p.grad)
        gradient[:, SKEW] += targets.log_jacobian_derivative
        visited.append(Mode(theta, to_numpy(value[0]) + targets.log_jacobian, gradient, curvature))
        per_row = -1 / data.seen.shape[-1]
        return per_row * visited[-1].value.sum(), per_row * np.nan_to_num(gradient).ravel()

    if max_steps == 0:
        loss(start.ravel())
    else:
        options = {"maxfun": _EVALUATIONS_PER_STEP * max_steps, "ftol": 1e-4}
        box = np.stack(bounds, axis=-1).reshape(-1, 2)
        minimize(loss, start.ravel(), jac=True, method="L-BFGS-B", bounds=box, options=options)
    return max(visited, key=lambda mode: mode.value.sum())
