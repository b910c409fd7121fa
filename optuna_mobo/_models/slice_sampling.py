"""Slice sampling (Neal, 2003) of many chains in step."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

from optuna_mobo._tensors import Rng, to_tensor

_BRACKET = 6.0  # in units of ``shape``
_MAX_SHRINKS = 12


def slice_sample(
    log_density: Callable[[Tensor], Tensor], start: Tensor, shape: Tensor, n_steps: int, rng: Rng
) -> Tensor:
    """Move each chain of ``start`` ``(..., P)`` along ``n_steps`` random directions.

    ``shape`` ``(..., P, P)`` is a rough square root of the target's covariance. It only sets the
    directions and the first bracket, so a poor one costs time, not correctness.
    """
    draw = partial(to_tensor, device=start.device)
    chains = start.shape[:-1]
    state, density = start, log_density(start)
    for _ in range(n_steps):
        unit = torch.nn.functional.normalize(draw(rng.standard_normal(start.shape)), dim=-1)
        direction = (shape @ unit[..., None]).squeeze(-1)
        level = density - draw(rng.exponential(size=chains))
        low = -_BRACKET * draw(rng.random(chains))
        high = low + _BRACKET
        waiting = torch.ones_like(density, dtype=torch.bool)
        for _ in range(_MAX_SHRINKS):
            offset = torch.lerp(low, high, draw(rng.random(chains)))
            proposal = state + offset[..., None] * direction
            proposed = log_density(proposal)
            accept = waiting & (proposed > level)
            state = torch.where(accept[..., None], proposal, state)
            density = torch.where(accept, proposed, density)
            waiting = waiting & ~accept
            if not waiting.any():
                break
            low, high = torch.where(offset < 0, offset, low), torch.where(offset < 0, high, offset)
    return state
