"""Independent Gaussian processes, each on its own rows, behind one cached factorisation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import torch
from torch import Tensor

from optuna_mobo._models.gp import GPModel
from optuna_mobo._models.kernel_products import kernel_product, weighted_sum
from optuna_mobo._tensors import Array, cholesky, identity_like, matvec, to_tensor

AddTrend: TypeAlias = Callable[[Tensor, Tensor], Tensor]  # to the process's values, at some points

MIN_VARIANCE = 1e-12


class Data(NamedTuple):
    """Each output's observations, padded to one length."""

    x: Tensor  # (M, n, d)
    y: Tensor  # (M, n), latent
    seen: Tensor  # (M, n), False in the padding
    extra_noise: Tensor  # (M, n), latent variance that a row has on top of its output's noise

    def take(self, outputs: Array) -> "Data":
        index = to_tensor(outputs, self.x.device).long()
        return Data(*(field[index] for field in self))

    def noisy(self, gram: Tensor, noise: Tensor) -> Tensor:
        """``gram`` plus each row's noise, and the identity in the padding, which is inert."""
        both = self.seen[..., None] & self.seen[..., None, :]
        return gram * both + torch.diag_embed(torch.where(self.seen, noise + self.extra_noise, 1.0))


class Projection(NamedTuple):
    """Points seen from the data; enough for their posterior covariance with any others."""

    x: Tensor  # broadcasts against (H, M, p, d)
    mean: Tensor  # (H, M, p)
    whitened: Tensor  # (H, M, p, n), k(x, X) L^-T


@dataclass(frozen=True)
class Posterior:
    model: GPModel
    data: Data
    whitener: Tensor  # (H, M, n, n), L^-T for L L^T = k(X, X) + noise I; zero in the padding
    weights: Tensor  # (H, M, n), (L L^T)^-1 (y - mean)
    trend: AddTrend | None  # ``data.y`` is without it

    @classmethod
    def of(cls, model: GPModel, data: Data, trend: AddTrend | None = None) -> Self:
        factor = cholesky(data.noisy(model.kernel(data.x, data.x), model.noise))
        inverse = torch.linalg.solve_triangular(factor, identity_like(factor), upper=False)
        whitener = inverse.mT * data.seen[..., None]
        weights = matvec(whitener, matvec(whitener.mT, data.y - model.constant))
        return cls(model, data, whitener, weights, trend)

    @property
    def device(self) -> torch.device:
        return self.weights.device

    def solve(self, values: Tensor) -> Tensor:
        """``(k(X, X) + noise I)^-1 values`` for ``values`` ``(S, M, n)``."""
        return weighted_sum(self.whitener, weighted_sum(self.whitener.mT, values))

    def with_trend(self, x: Tensor, process: Tensor) -> Tensor:
        """The outputs where the process takes these values."""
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
        """The function's mean and variance at ``x``, each ``(H, M, p)``."""
        projection = self.project(x)
        return projection.mean, self.variance(projection)

    def condition_on(self, x: Tensor, outputs: Tensor) -> "Posterior":
        """As if ``outputs`` ``(M, p)`` had been observed at ``x`` ``(p, d)``, as predicted."""
        mean = self._process_mean(x).mean(0)
        believed = Data(x.expand(len(outputs), -1, -1), mean, outputs, torch.zeros_like(mean))
        joined = (torch.cat(pair, dim=1) for pair in zip(self.data, believed, strict=True))
        return Posterior.of(self.model, Data(*joined), self.trend)
