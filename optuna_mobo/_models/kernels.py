"""A user's GPyTorch kernel, as a batch with one copy for each process."""

import copy
from collections.abc import Callable
from typing import Any, TypeAlias

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from optuna_mobo._models.private_rng import PrivateRng

KernelFactory: TypeAlias = Callable[[int], Kernel]


class KernelList(Kernel):
    """``H x M`` copies of one kernel, each with its own parameters.

    ``Kernel.expand_batch`` cannot batch a sum of kernels, nor one that holds a neural network.
    """

    def __init__(self, kernel: Kernel, shape: torch.Size) -> None:
        super().__init__()
        self.shape = shape
        self.kernels = torch.nn.ModuleList(copy.deepcopy(kernel) for _ in range(shape.numel()))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        batch = torch.broadcast_shapes(self.shape, x1.shape[:-2], x2.shape[:-2])
        left, right = (x.expand(*batch, -1, -1).flatten(0, 1) for x in (x1, x2))
        with x1.device:  # Kernels may create tensors on the default device.
            blocks = [
                self.kernels[index % len(self.kernels)](a, b, diag=diag).to_dense()
                for index, (a, b) in enumerate(zip(left, right, strict=True))
            ]
        return torch.stack(blocks).unflatten(0, batch)


def user_kernel(
    factory: KernelFactory, batch_shape: torch.Size, n_inputs: int, device: torch.device
) -> Kernel:
    """Return the factory's kernel in float64, batched unless ``batch_shape`` is empty."""
    with device, PrivateRng(device):  # Some kernels draw their initial values.
        kernel = factory(n_inputs)
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must return a GPyTorch kernel, but returned {kernel!r}.")
    with device:
        copied = KernelList(kernel, batch_shape) if batch_shape else copy.deepcopy(kernel)
    return copied.to(device, torch.float64)
