"""Covariance functions for a batch of ``H x M`` processes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeAlias

import torch
from torch import Tensor

if TYPE_CHECKING:
    import gpytorch

KernelFactory: TypeAlias = Callable[[int], "gpytorch.kernels.Kernel"]

SQRT5 = math.sqrt(5)


class Kernel(Protocol):
    """Points have a shape that broadcasts against ``(H, M, p, d)``."""

    def __call__(self, a: Tensor, b: Tensor) -> Tensor:
        """Covariances ``(H, M, p, q)``."""

    def diagonal(self, a: Tensor) -> Tensor:
        """Variances, broadcastable to ``(H, M, p)``."""


def distances(a: Tensor, b: Tensor) -> Tensor:
    """Euclidean distances ``(..., p, q)``, with a zero gradient where points coincide."""
    norms = torch.linalg.vecdot(a, a).unsqueeze(-1) + torch.linalg.vecdot(b, b).unsqueeze(-2)
    squared = norms.sub_(a @ b.mT, alpha=2).clamp_min(1e-30)
    return squared * squared.rsqrt()  # Twice as fast as sqrt on the CPU.


def matern_profile(r: Tensor) -> Tensor:
    """``(1 + r + r^2 / 3) exp(-r)``, where ``r`` is ``sqrt(5)`` times the scaled distance."""
    return (r + 1).addcmul_(r, r, value=1 / 3) * r.neg().exp_()


@dataclass(frozen=True)
class Matern:
    """Matérn 5/2 with one length scale per input: the tuned path's kernel."""

    lengthscale: Tensor  # (H, M, 1, d)
    variance: Tensor  # (H, M, 1)

    @cached_property
    def _stretch(self) -> Tensor:
        return SQRT5 / self.lengthscale

    def scaled(self, a: Tensor) -> Tensor:
        return a * self._stretch

    def __call__(self, a: Tensor, b: Tensor) -> Tensor:
        return self.variance[..., None] * matern_profile(distances(self.scaled(a), self.scaled(b)))

    def diagonal(self, a: Tensor) -> Tensor:
        return self.variance


@dataclass(frozen=True)
class ModuleKernel:
    """Any GPyTorch kernels, one for each draw and output."""

    modules: "list[list[gpytorch.kernels.Kernel]]"  # H lists of M

    def __call__(self, a: Tensor, b: Tensor) -> Tensor:
        return self._evaluate(a, b, diag=False)

    def diagonal(self, a: Tensor) -> Tensor:
        return self._evaluate(a, a, diag=True)

    def _evaluate(self, a: Tensor, b: Tensor, diag: bool) -> Tensor:
        own = (len(self.modules), len(self.modules[0]))
        batch = torch.broadcast_shapes(own, a.shape[:-2], b.shape[:-2])
        a, b = a.expand(*batch, -1, -1), b.expand(*batch, -1, -1)
        with a.device:  # Kernels may create tensors on the default device.
            blocks = [
                module(a[h, m], b[h, m], diag=diag).to_dense()
                for h in range(batch[0])
                for m, module in enumerate(self.modules[h % own[0]])
            ]
        return torch.stack(blocks).unflatten(0, batch)
