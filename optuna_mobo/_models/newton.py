"""Maximum a posteriori hyperparameters for many processes at once, by damped Newton steps."""

from typing import NamedTuple

import torch
from torch import Tensor

from optuna_mobo._models.evidence import Hyperprior, log_evidence_derivatives
from optuna_mobo._models.posterior import Data

_MAX_MOVE = 1.5  # per step and coordinate, in log units
_TOLERANCE = 0.05  # nats


class Mode(NamedTuple):
    theta: Tensor  # (B, 3 + d)
    value: Tensor  # (B,), log posterior density; -inf if no step ever factorised
    gradient: Tensor  # (B, 3 + d)
    curvature: Tensor  # (B, 3 + d, 3 + d), positive definite


def _at(theta: Tensor, data: Data, prior: Hyperprior) -> Mode:
    value, gradient, information = log_evidence_derivatives(theta, data)
    return Mode(
        theta,
        value + prior.log_density(theta),
        (gradient - (theta - prior.centre) @ prior.precision).nan_to_num(0, 0, 0),
        information.nan_to_num(0, 0, 0) + prior.precision,
    )


def _direction(mode: Mode, prior: Hyperprior) -> Tensor:
    """The Newton step in the coordinates that are not pressed against a bound."""
    pressed = torch.where(mode.gradient < 0, mode.theta <= prior.low, mode.theta >= prior.high)
    free = ~pressed
    system = mode.curvature * (free[:, :, None] & free[:, None, :]) + torch.diag_embed(pressed)
    return torch.linalg.solve_ex(system, mode.gradient * free).result.nan_to_num(0, 0, 0)


def find_mode(start: Tensor, data: Data, prior: Hyperprior, max_steps: int) -> Mode:
    """Climb from each row of ``start``. Processes leave the batch as they converge."""
    best = _at(start.clamp(prior.low, prior.high), data, prior)
    trust = torch.ones_like(best.value)
    for _ in range(max_steps):
        step = _direction(best, prior)
        promised = 0.5 * trust * (step * best.gradient).sum(-1)
        active = ((promised > _TOLERANCE) & best.value.isfinite()).nonzero()[:, 0]
        if len(active) == 0:
            break
        step = step * (trust * (_MAX_MOVE / step.abs().amax(-1)).clamp_max(1))[:, None]
        theta = (best.theta + step)[active].clamp(prior.low, prior.high)
        moved = _at(theta, data.take(active), prior)
        better = moved.value > best.value[active]
        accepted = active[better]
        for kept, new in zip(best, moved, strict=True):
            kept[accepted] = new[better]
        trust[active] = torch.where(better, 2 * trust[active], trust[active] / 4).clamp_max(1)
    return best
