"""A fitted model of every output: the posterior, and the warps that lead back to raw values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from optuna_mobo._models.evidence import Hyperprior
from optuna_mobo._models.kernels import KernelFactory
from optuna_mobo._models.newton import Mode
from optuna_mobo._models.posterior import Posterior
from optuna_mobo._models.prior_means import PriorMean
from optuna_mobo._models.warps import Warp
from optuna_mobo._tensors import Array, to_tensor

if TYPE_CHECKING:
    from botorch.models import SingleTaskGP

_RESOLUTION = 1e-5


class Options(NamedTuple):
    device: torch.device
    kernel: KernelFactory | None = None
    deterministic: bool = False
    kin: Array | None = None  # (d,), inputs with the same number, not -1, have like length scales
    prior_means: Sequence[PriorMean] = ()  # guesses at each output's shape


class WarmStart(NamedTuple):
    """What one fit hands to the next fit of the same outputs and inputs."""

    theta: Array  # (M, 3 + d)
    warps: Array  # (M,), which candidate warp each output uses
    raw: list[Array]  # each output's parameters under a user's kernel, else empty


@dataclass(frozen=True)
class Surrogate:
    posterior: Posterior
    warp: Warp
    n_objectives: int
    hyperprior: Hyperprior
    mode: Mode
    warm_start: WarmStart
    modules: "list[SingleTaskGP]" = field(default_factory=list)  # with a user's kernel

    @property
    def device(self) -> torch.device:
        return self.posterior.device

    @property
    def n_outputs(self) -> int:
        return len(self.warp.centre)

    @cached_property
    def thresholds(self) -> Tensor:
        """Each constraint's zero on the latent scale, ``(C, 1)``."""
        return self.warp.latent(torch.zeros_like(self.warp.centre))[self.n_objectives :]

    @property
    def observation_noise(self) -> Tensor:
        """The noise ``(H, M, 1)`` that entropies are measured with.

        Entropy counts a digit gained in the sixth place like one in the first. A floor on the
        noise stops the search from polishing what is already known well enough.
        """
        return self.posterior.prior.noise + _RESOLUTION

    def tensor(self, values: Array) -> Tensor:
        return to_tensor(values, self.device)

    def log_feasibility(self, mean: Tensor, variance: Tensor) -> Tensor:
        """The log probability ``(..., p)`` that all constraints hold, from ``(..., M, p)``."""
        if self.n_outputs == self.n_objectives:
            return torch.zeros_like(mean[..., 0, :])
        constraints = (..., slice(self.n_objectives, None), slice(None))
        slack = (self.thresholds - mean[constraints]) / variance[constraints].sqrt()
        return torch.special.log_ndtr(slack).sum(-2)

    def believing(self, x: Array, outputs: Array) -> "Surrogate":
        """As if ``outputs`` ``(p, M)`` had come back from ``x`` as predicted."""
        posterior = self.posterior.believing(self.tensor(x), self.tensor(outputs.T))
        return replace(self, posterior=posterior)

    def botorch_models(self) -> "list[SingleTaskGP]":
        from optuna_mobo._models import botorch_route  # Slow to import.

        return self.modules or [
            botorch_route.build_model(self.posterior.data, output, theta, self.hyperprior)
            for output, theta in enumerate(self.mode.theta)
        ]
