"""Conversions between NumPy, which holds points and searches, and torch, which holds models."""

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

ROUNDING_TOLERANCE = 1e-9  # values in [0, 1] that are this close count as equal; a guess
# Only torch's own allocator has an exception for it. The runtime, the driver and the libraries
# give a RuntimeError, and a library with no room for its handle does not even name the cause.
_NO_MEMORY = re.compile(
    r"out of memory|OUT_OF_MEMORY|MemoryAllocation|_ALLOC_FAILED|_ALLOCATION_FAILED"
    r"|when calling `?(cublas|cusolverDn|cusparse)Create"
)


def to_numpy(tensor: Tensor) -> Array:
    """Return ``tensor`` as an array. A test checks that no other code leaves the device."""
    return tensor.detach().cpu().numpy()


def to_tensor(values: ArrayLike, device: torch.device) -> Tensor:
    """Return a float64 tensor on ``device``, or a boolean one if ``values`` is a mask."""
    array = np.require(values, requirements=["C", "W"])
    dtype = torch.bool if array.dtype == bool else torch.float64
    return torch.as_tensor(array, dtype=dtype, device=device)


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, torch.OutOfMemoryError) or bool(_NO_MEMORY.search(str(error)))


def _unavailable_error(device: object) -> ValueError:
    return ValueError(
        f"device={device!r} is not available here. Pass device='cpu', or device=None to use CUDA "
        "when it is present."
    )


def check_device(device: str | torch.device) -> None:
    """Raise unless ``device`` is usable. It must not start CUDA, which breaks later forks."""
    try:
        parsed = torch.device(device)
    except (RuntimeError, TypeError) as error:
        raise _unavailable_error(device) from error
    if parsed.type != "cuda":
        resolve_device(device)
    elif (parsed.index or 0) >= torch.cuda.device_count():
        raise _unavailable_error(device)


def resolve_device(device: str | torch.device | None) -> torch.device:
    """Return the device to compute on, after checking that it works and has float64."""
    if device is None:
        with suppress(ValueError):  # CUDA is present, but unusable, after its process has forked.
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
        raise _unavailable_error(device) from error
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
def isolated_torch_state() -> Iterator[None]:
    """Compute the same way whatever mode the caller is in, and restore that mode afterwards.

    The matrices are too small to benefit from threads, and spinning threads slow workers that share
    a machine. OpenMP's limit holds for the calling thread alone, so objectives running in other
    threads keep theirs; ``torch.set_num_threads`` would reach them.
    """
    torch.get_num_threads()  # Torch sets a thread's count on first use, which would undo ours.
    with torch.inference_mode(False), torch.no_grad(), _openmp().limit(limits=1):
        yield


def matvec(matrix: Tensor, vector: Tensor) -> Tensor:
    """Return a batch of ``matrix @ vector``. Torch is twice as fast with the vector as a row."""
    return (vector.unsqueeze(-2) @ matrix.mT).squeeze(-2)


def identity_like(matrix: Tensor) -> Tensor:
    return torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)


def cholesky(matrix: Tensor) -> Tensor:
    """Return the lower factors of a batch of matrices, adding jitter to those that need it."""
    factor, failed = torch.linalg.cholesky_ex(matrix)
    relative_jitters = [1e-12, 1e-10, 1e-8, 1e-6, 1e-4]
    while failed.any():
        if not relative_jitters:
            raise NumericalError("a covariance matrix is not positive definite, even with jitter")
        jitter = relative_jitters.pop(0) * matrix.diagonal(dim1=-2, dim2=-1).abs().amax(-1)
        matrix = matrix + jitter.where(failed > 0, 0.0)[..., None, None] * identity_like(matrix)
        factor, failed = torch.linalg.cholesky_ex(matrix)
    return factor


def log_determinant(matrix: Tensor) -> Tensor:
    return 2 * cholesky(matrix).diagonal(dim1=-2, dim2=-1).log().sum(-1)
