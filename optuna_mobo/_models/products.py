"""Kernel matrix times vector, without ever holding a large matrix."""

from importlib.util import find_spec

import torch
from torch import Tensor

from optuna_mobo._models.kernels import Kernel, Matern
from optuna_mobo._tensors import matvec

_CHUNK_ENTRIES = 1 << 18
# KeOps compiles for about ten seconds on first use; dense products of this size take longer.
_KEOPS_ENTRIES = 2_000_000_000


def kernel_product(kernel: Kernel, a: Tensor, b: Tensor, weights: Tensor) -> Tensor:
    """``kernel(a, b) @ weights`` with ``weights`` ``(S, M, q)``, as ``(S, M, p)``."""
    large = a.shape[-2] * weights.numel() >= _KEOPS_ENTRIES
    if large and isinstance(kernel, Matern) and find_spec("pykeops"):
        return keops_product(kernel, a, b, weights)
    return dense_product(kernel, a, b, weights)


def dense_product(kernel: Kernel, a: Tensor, b: Tensor, weights: Tensor) -> Tensor:
    rows = max(256, _CHUNK_ENTRIES // weights.numel())
    if a.shape[-2] <= rows:
        return matvec(kernel(a, b), weights)
    return torch.cat([matvec(kernel(chunk, b), weights) for chunk in a.split(rows, dim=-2)], dim=-1)


def keops_product(kernel: Matern, a: Tensor, b: Tensor, weights: Tensor) -> Tensor:
    from pykeops.torch import LazyTensor  # Optional, and slow to import.

    batch = weights.shape[:-1]
    left = kernel.scaled(a).expand(*batch, -1, -1).unsqueeze(-2).contiguous()
    right = kernel.scaled(b).expand(*batch, -1, -1).unsqueeze(-3).contiguous()
    r = LazyTensor(left).sqdist(LazyTensor(right)).sqrt()
    profile = (1 + r + r.square() / 3) * (-r).exp()
    return kernel.variance * (profile @ weights[..., None].contiguous()).squeeze(-1)
