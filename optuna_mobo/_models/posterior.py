"""Independent Gaussian processes, each on its own rows, behind one cached factorisation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import torch
from torch import Tensor

from optuna_mobo._models.gp import GPModel
from optuna_mobo._models.kernel_products import kernel_product, weighted_sum
from optuna_mobo._tensors import Array, cholesky, identity_like, matvec, to_tensor

AddTrend: TypeAlias = Callable[[Tensor, Tensor], Tensor]  # (the process at x, x) to the output at x

MIN_VARIANCE = 1e-12  # keeps a latent variance positive despite rounding; a guess


class Data(NamedTuple):
    """Each output's observations, padded to one length."""

    x: Tensor  # (M, n, d)
    y: Tensor  # (M, n), latent
    seen: Tensor  # (M, n), False in the padding
    extra_noise: Tensor  # (M, n), latent variance that a row has on top of its output's noise
    noise_share: Tensor  # (M, n), the share of its output's noise that a row has

    def row_noise(self, noise: Tensor) -> Tensor:
        """Return each row's variance, given the outputs' fitted ``noise``."""
        return torch.addcmul(self.extra_noise, noise, self.noise_share)

    def take(self, outputs: Array) -> "Data":
        """Return the data of these ``outputs``, which may repeat."""
        index = to_tensor(outputs, self.x.device).long()
        return Data(*(field[index] for field in self))

    def add_noise(self, gram: Tensor, noise: Tensor) -> Tensor:
        """Return ``gram`` plus each row's noise, with the identity in the padding."""
        both = self.seen[..., None] & self.seen[..., None, :]
        return gram * both + torch.diag_embed(torch.where(self.seen, self.row_noise(noise), 1.0))


class Projection(NamedTuple):
    """Points, with what is needed for their posterior covariance with any other points."""

    x: Tensor  # broadcasts against (H, M, p, d)
    mean: Tensor  # (H, M, p)
    whitened: Tensor  # (H, M, p, n), k(x, X) L^-T


@dataclass(frozen=True)
class Posterior:
    """The latent posterior of all outputs, as tensors. Points broadcast to ``(H, M, p, d)``."""

    model: GPModel
    data: Data
    whitener: Tensor  # (H, M, n, n), L^-T for L L^T = k(X, X) + noise I; zero in the padding
    weights: Tensor  # (H, M, n), (L L^T)^-1 (y - mean)
    trend: AddTrend | None  # the weighted prior means, which have been subtracted from ``data.y``

    @classmethod
    def of(cls, model: GPModel, data: Data, trend: AddTrend | None = None) -> Self:
        factor = cholesky(data.add_noise(model.kernel(data.x, data.x), model.noise))
        inverse = torch.linalg.solve_triangular(factor, identity_like(factor), upper=False)
        whitener = inverse.mT * data.seen[..., None]
        weights = matvec(whitener, matvec(whitener.mT, data.y - model.constant))
        return cls(model, data, whitener, weights, trend)

    @property
    def device(self) -> torch.device:
        return self.weights.device

    def solve(self, values: Tensor) -> Tensor:
        """Return ``(k(X, X) + noise I)^-1 values`` for ``values`` ``(S, M, n)``."""
        return weighted_sum(self.whitener, weighted_sum(self.whitener.mT, values))

    def with_trend(self, x: Tensor, process: Tensor) -> Tensor:
        """Return the outputs at ``x``, given the values of the ``process`` there."""
        return process if self.trend is None else self.trend(process, x)

    def mean(self, x: Tensor) -> Tensor:
        return self.with_trend(x, self._process_mean(x))

    def _process_mean(self, x: Tensor) -> Tensor:
        return self.model.constant + kernel_product(self.model, x, self.data.x, self.weights)

    def project(self, x: Tensor) -> Projection:
        cross = self.model.kernel(x, self.data.x)
        mean = self.with_trend(x, self.model.constant + matvec(cross, self.weights))
        return Projection(x, mean, cross @ self.whitener)

    def variance(self, a: Projection) -> Tensor:
        explained = a.whitened.square().sum(-1)
        return (self.model.prior_variance(a.x) - explained).clamp_min(MIN_VARIANCE)

    def covariance(self, a: Projection, b: Projection) -> Tensor:
        return self.model.kernel(a.x, b.x) - a.whitened @ b.whitened.mT

    def moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the function's mean and variance at ``x``, each ``(H, M, p)``."""
        projection = self.project(x)
        return projection.mean, self.variance(projection)

    def condition_on(self, x: Tensor, outputs: Tensor, extra_noise: Tensor) -> "Posterior":
        """Return the posterior once ``outputs`` ``(M, p)`` are observed at their mean at ``x``."""
        mean = self._process_mean(x).mean(0)
        noise = extra_noise.expand_as(mean), torch.ones_like(mean)
        pending = Data(x.expand(len(outputs), -1, -1), mean, outputs, *noise)
        joined = (torch.cat(pair, dim=1) for pair in zip(self.data, pending, strict=True))
        return Posterior.of(self.model, Data(*joined), self.trend)
