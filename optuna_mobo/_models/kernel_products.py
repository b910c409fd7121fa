"""Products of a kernel matrix with some vectors, without ever holding a large matrix."""

from importlib.util import find_spec

import gpytorch
import torch
from torch import Tensor
from torch.nn.functional import pad

from optuna_mobo._models.gp import GPModel

_CHUNK_ENTRIES = 1 << 18  # two megabytes of float64, which stay in the processor's cache
_MIN_KEOPS_ENTRIES = 200_000_000  # enough to repay the seconds that KeOps takes to compile; by hand


def uses_keops(model: GPModel, a: Tensor, b: Tensor) -> bool:
    """Return whether products with ``k(a, b)`` go through PyKeOps."""
    is_large = model.batch_shape.numel() * a.shape[-2] * b.shape[-2] >= _MIN_KEOPS_ENTRIES
    return is_large and model.has_default_kernel and find_spec("pykeops") is not None


def kernel_product(model: GPModel, a: Tensor, b: Tensor, weights: Tensor) -> Tensor:
    """Return ``k(a, b) @ weights`` ``(S, M, p)``, for ``weights`` ``(S, M, q)``."""
    if uses_keops(model, a, b):
        return _keops_product(model, a, b, weights)
    chunks = a.split(max(512, _CHUNK_ENTRIES // weights.numel()), dim=-2)
    return torch.cat([weighted_sum(model.kernel(chunk, b), weights) for chunk in chunks], dim=-1)


def weighted_sum(basis: Tensor, weights: Tensor) -> Tensor:
    """Return ``basis @ weights``, where many sample paths' ``weights`` may share one ``basis``.

    ``_tensors.matvec`` is twice as fast for one vector to each matrix, but would copy a shared
    basis for each path. The two also round differently when they broadcast.
    """
    return torch.einsum("...pq,...q->...p", basis, weights)


def _keops_product(model: GPModel, a: Tensor, b: Tensor, weights: Tensor) -> Tensor:
    """Return the product by KeOps. GPyTorch uses it only if both sides are long, so pad ``b``."""
    kernel = gpytorch.kernels.keops.MaternKernel(nu=2.5)
    kernel.raw_lengthscale = model.covar_module.base_kernel.raw_lengthscale
    kernel.raw_lengthscale_constraint = model.covar_module.base_kernel.raw_lengthscale_constraint
    missing = max(0, gpytorch.settings.max_cholesky_size.value() - b.shape[-2])
    operator = kernel.forward(a, pad(b, (0, 0, 0, missing)))
    product = operator @ pad(weights, (0, missing))[..., None]
    return model.prior_variance(a) * product[..., 0]
