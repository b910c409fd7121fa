"""Prior means: guesses at each output's shape, such as what a related task predicts.

    latent(x) = sum_g weight_g mean_g(x) + process(x)

The process learns what they leave. A prior mean that the data contradict gets no weight, which
leaves the model that there would have been without it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import nnls
from torch import Tensor

from optuna_mobo._models.gp import GPModel
from optuna_mobo._models.posterior import Data
from optuna_mobo._tensors import cholesky, to_numpy, to_tensor

# A prior mean that barely varies over the rows must not be blown up to fit them.
_LEAST_VARIATION = 0.3


class PriorMean(NamedTuple):
    """Its weight has a normal prior, in units where a mean that explains everything has one."""

    predict: Callable[[Tensor], Tensor]  # from points that broadcast against (H, M, p, d)
    expected_weight: float
    spread: float


@dataclass(frozen=True)
class Trend:
    prior_means: Sequence[PriorMean]
    weights: Tensor  # (M, G), zero or more

    def __call__(self, process: Tensor, x: Tensor) -> Tensor:
        """Added to the ``process``'s values at ``x``."""
        for mean, weight in zip(self.prior_means, self._columns, strict=True):
            process = torch.addcmul(process, mean.predict(x), weight)
        return process

    @cached_property
    def _columns(self) -> tuple[Tensor, ...]:
        return self.weights.split(1, dim=1)


def evaluate_means(prior_means: Sequence[PriorMean], x: Tensor) -> Tensor:
    """``(H, M, p, G)``."""
    return torch.stack([each.predict(x) for each in prior_means], dim=-1)


def fit_weights(
    prior_means: Sequence[PriorMean], means: Tensor, data: Data, model: GPModel
) -> Tensor:
    """The most probable weights ``(M, G)`` of ``means`` ``(M, n, G)``, none of them negative.

    This is generalised least squares under the process, so that a cluster of trials counts about
    as one. The process's constant mean is fitted alongside.
    """
    seen, n_means = data.seen[..., None], len(prior_means)
    factor = cholesky(data.noisy(model.kernel(data.x, data.x), model.noise))[0]
    columns = torch.cat([means, torch.ones_like(means[..., :1]), data.y[..., None]], -1) * seen
    whitened = to_numpy(torch.linalg.solve_triangular(factor, columns, upper=False))
    weights = []
    for system, own, rows in zip(whitened, to_numpy(means), to_numpy(data.seen), strict=True):
        unit = np.maximum(own[rows].std(0) if rows.any() else 1.0, _LEAST_VARIATION)
        prior = np.eye(n_means, n_means + 2) * np.reshape(unit, (-1, 1))
        prior[:, -1] = [each.expected_weight for each in prior_means]
        system = np.vstack([system, prior / [[each.spread] for each in prior_means]])
        constant = system[:, -2] / (np.linalg.norm(system[:, -2]) or 1.0)
        system -= np.outer(constant, constant @ system)  # Whatever a constant explains is free.
        weights.append(nnls(system[:, :-2], system[:, -1])[0])
    return to_tensor(np.array(weights), means.device)
