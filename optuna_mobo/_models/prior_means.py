"""Prior means: guesses at each output's shape, such as what a related task predicts.

    latent(x) = sum_g weight_g mean_g(x) + process(x)

The process models the residual. A prior mean that the data contradict gets a weight of zero, which
gives the same model as leaving it out.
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

_MIN_STD = 0.3  # of a prior mean over the rows, so that a flat one gets no huge weight; a guess


class PriorMean(NamedTuple):
    """A function, and a normal prior on its weight. A weight of one explains all the variance."""

    predict: Callable[[Tensor], Tensor]  # from points that broadcast against (H, M, p, d)
    expected_weight: float
    weight_std: float


@dataclass(frozen=True)
class Trend:
    """The weighted sum of the prior means."""

    prior_means: Sequence[PriorMean]
    weights: Tensor  # (M, G), zero or more

    def __call__(self, process: Tensor, x: Tensor) -> Tensor:
        """Return the values of the ``process`` at ``x`` plus the trend there."""
        for mean, weight in zip(self.prior_means, self._columns, strict=True):
            process = torch.addcmul(process, mean.predict(x), weight)
        return process

    @cached_property
    def _columns(self) -> tuple[Tensor, ...]:
        return self.weights.split(1, dim=1)


def evaluate_means(prior_means: Sequence[PriorMean], x: Tensor) -> Tensor:
    """Return the ``G`` prior means at ``x``, as ``(H, M, p, G)``."""
    return torch.stack([mean.predict(x) for mean in prior_means], dim=-1)


def fit_weights(
    prior_means: Sequence[PriorMean], means: Tensor, data: Data, model: GPModel
) -> Tensor:
    """Return the most probable weights ``(M, G)`` of ``means`` ``(M, n, G)``, none negative.

    This is generalised least squares under the process, so that a cluster of trials counts about
    as one. The priors are extra rows of the system. The process's constant mean is projected out.
    """
    seen, n_means = data.seen[..., None], len(prior_means)
    factor = cholesky(data.add_noise(model.kernel(data.x, data.x), model.noise))[0]
    columns = torch.cat([means, torch.ones_like(means[..., :1]), data.y[..., None]], -1) * seen
    whitened = to_numpy(torch.linalg.solve_triangular(factor, columns, upper=False))
    weights = []
    for system, values, rows in zip(whitened, to_numpy(means), to_numpy(data.seen), strict=True):
        std = np.maximum(values[rows].std(0) if rows.any() else 1.0, _MIN_STD)
        prior = np.eye(n_means, n_means + 2) * np.reshape(std, (-1, 1))
        prior[:, -1] = [mean.expected_weight for mean in prior_means]
        system = np.vstack([system, prior / [[mean.weight_std] for mean in prior_means]])
        constant = system[:, -2] / (np.linalg.norm(system[:, -2]) or 1.0)
        system -= np.outer(constant, constant @ system)
        weights.append(nnls(system[:, :-2], system[:, -1])[0])
    return to_tensor(np.array(weights), means.device)
