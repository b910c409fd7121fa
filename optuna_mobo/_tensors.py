"""The border between NumPy, which holds points and searches, and torch, which holds models."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import torch
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import ThreadpoolController
from torch import Tensor

from optuna_mobo._errors import NumericalError

Array: TypeAlias = NDArray[Any]
Rng: TypeAlias = np.random.Generator

_JITTERS = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4)
# Only torch's own allocator has an exception for it. The runtime, the driver and the libraries
# give a RuntimeError, and a library with no room for its handle does not even name the cause.
_NO_MEMORY = re.compile(
    r"out of memory|OUT_OF_MEMORY|MemoryAllocation|_ALLOC_FAILED|_ALLOCATION_FAILED"
    r"|when calling `?(cublas|cusolverDn|cusparse)Create"
)


def to_numpy(tensor: Tensor) -> Array:
    """The only way from a tensor to an array; ``tests/samplers/test_devices.py`` enforces that."""
    return tensor.detach().cpu().numpy()


def to_tensor(values: ArrayLike, device: torch.device) -> Tensor:
    """A float64 tensor on ``device``, or a boolean one if ``values`` is a mask."""
    array = np.require(values, requirements=["C", "W"])
    dtype = torch.bool if array.dtype == bool else torch.float64
    return torch.as_tensor(array, dtype=dtype, device=device)


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, torch.OutOfMemoryError) or bool(_NO_MEMORY.search(str(error)))


def _absent(device: object) -> ValueError:
    return ValueError(
        f"device={device!r} is not available here. Pass device='cpu', or device=None to use CUDA "
        "when it is present."
    )


def check_device(device: str | torch.device) -> None:
    """Raise unless ``device`` will do, without starting CUDA: that would spoil a later fork."""
    try:
        named = torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise _absent(device) from error
    if named.type != "cuda":
        resolve_device(device)
    elif (named.index or 0) >= torch.cuda.device_count():
        raise _absent(device)


def resolve_device(device: str | torch.device | None) -> torch.device:
    """The device to compute on in this process, after checking that it works and has float64."""
    if device is None:
        with suppress(ValueError):  # CUDA is present, but not usable, in a fork of its user.
            return resolve_device("cuda" if torch.cuda.is_available() else "cpu")
        device = "cpu"
    if device == "cpu":
        return torch.device("cpu")
    try:
        resolved = torch.device(device)
        float(torch.ones((), dtype=torch.float32, device=resolved))
    except (AssertionError, ImportError, RuntimeError, TypeError) as error:
        if is_out_of_memory(error):
            raise
        raise _absent(device) from error
    try:
        torch.ones((), dtype=torch.float64, device=resolved)
    except (RuntimeError, TypeError) as error:
        if is_out_of_memory(error):
            raise
        raise ValueError(
            f"device={device!r} has no float64, which Gaussian processes need. Pass device='cpu'."
        ) from error
    return resolved


@cache
def _openmp() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="openmp")


@contextmanager
def own_torch_state() -> Iterator[None]:
    """Compute the same way whatever mode the caller is in, and restore that mode afterwards.

    The matrices are too small to gain from threads, and spinning threads slow workers that share
    a machine. OpenMP's limit holds for the calling thread alone, so objectives running in other
    threads keep theirs; ``torch.set_num_threads`` would reach them.
    """
    torch.get_num_threads()  # Torch sets a thread's count on first use, which would undo ours.
    with torch.inference_mode(False), torch.no_grad(), _openmp().limit(limits=1):
        yield


def matvec(matrix: Tensor, vector: Tensor) -> Tensor:
    """A batch of ``matrix @ vector``. Torch does it twice as fast with the vector as a row."""
    return (vector.unsqueeze(-2) @ matrix.mT).squeeze(-2)


def identity_like(matrix: Tensor) -> Tensor:
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def cholesky(matrix: Tensor) -> Tensor:
    """Lower factors of a batch of matrices, with more jitter for each one that needs it."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    jitters = iter(_JITTERS)
    while failed.any():
        if (jitter := next(jitters, None)) is None:
            raise NumericalError("a covariance matrix is not positive definite, even with jitter")
        amount = jitter * matrix.diagonal(dim1=-2, dim2=-1).abs().amax(-1) * (failed > 0)
        matrix = matrix + amount[..., None, None] * identity_like(matrix)
        factor, failed = torch.linalg.cholesky_ex(matrix)
    return factor


def log_determinant(matrix: Tensor) -> Tensor:
    return 2 * cholesky(matrix).diagonal(dim1=-2, dim2=-1).log().sum(-1)
