"""Guesses at each output's shape, such as what a related task predicts, as part of its mean.

    latent(x) = sum_g weight_g guide_g(x) + process(x)

The process learns what they leave. A guide that the data contradict gets no weight, which
leaves the model that there would have been without it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import lsq_linear
from torch import Tensor

from optuna_mobo._models.posterior import Data, Prior
from optuna_mobo._tensors import cholesky, to_numpy, to_tensor

_LEAST_VARIATION = 0.3  # A guide that barely varies over the rows must not be blown up to fit them.


class Guide(NamedTuple):
    """Its weight has a normal prior, in units where a guide that explains everything has one."""

    predict: Callable[[Tensor], Tensor]  # from points that broadcast against (H, M, p, d)
    expected_weight: float
    spread: float


def bowl(ranged: Tensor, outputs: Tensor) -> Guide:
    """The guess that ``outputs`` ``(M,)`` worsen at the bounds of ``ranged`` inputs ``(d,)``.

    A stationary process needs trials on both sides of a valley to see it, in every input. Until
    then it takes each slope to go on, and spends its trials in the corners.
    """
    return Guide(lambda x: 4 * ((x - 0.5).square() @ ranged) * outputs[None, :, None], 0.0, 0.5)


@dataclass(frozen=True)
class Trend:
    guides: Sequence[Guide]
    weights: Tensor  # (M, G), zero or more

    def __call__(self, x: Tensor) -> Tensor:
        return (guidance(self.guides, x) * self.weights[:, None]).sum(-1)


def guidance(guides: Sequence[Guide], x: Tensor) -> Tensor:
    """``(H, M, p, G)``."""
    return torch.stack([guide.predict(x) for guide in guides], dim=-1)


def fit_weights(guides: Sequence[Guide], advice: Tensor, data: Data, process: Prior) -> Tensor:
    """The most probable weights ``(B, G)`` of ``advice`` ``(B, n, G)``, none of them negative.

    This is generalised least squares under the process, so that a cluster of trials counts about
    as one. The process's constant mean is fitted alongside.
    """
    seen, n_guides = data.seen[..., None], len(guides)
    factor = cholesky(data.noisy(process.kernel(data.x, data.x), process.noise))
    columns = torch.cat([advice, torch.ones_like(advice[..., :1]), data.y[..., None]], -1) * seen
    whitened = to_numpy(torch.linalg.solve_triangular(factor, columns, upper=False))
    weights = []
    for system, own, rows in zip(whitened, to_numpy(advice), to_numpy(data.seen), strict=True):
        unit = np.maximum(own[rows].std(0) if rows.any() else 1.0, _LEAST_VARIATION)
        prior = np.eye(n_guides, n_guides + 2) * np.reshape(unit, (-1, 1))
        prior[:, -1] = [guide.expected_weight for guide in guides]
        system = np.vstack([system, prior / [[guide.spread] for guide in guides]])
        bounds = [0.0] * n_guides + [-np.inf], np.inf
        weights.append(lsq_linear(system[:, :-1], system[:, -1], bounds, method="bvls").x[:-1])
    return to_tensor(np.array(weights), advice.device)


def less_trend(data: Data, advice: Tensor, weights: Tensor) -> Data:
    return data._replace(y=data.y - (advice * weights[:, None]).sum(-1) * data.seen)
