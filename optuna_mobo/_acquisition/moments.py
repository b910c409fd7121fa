"""The one moment-matching step behind MESMOC+, PESMO and PPESMOC."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

_MAX_SIGMAS = 12.0  # past this a condition is certain, and its tail still fits a float; by hand
_MIN_VARIANCE_RATIO = 1e-3  # the least share of a variance that one factor leaves; by hand


class Update(NamedTuple):
    """A normal ``N(m, v)`` becomes ``N(m + sqrt(v) shift, v variance_ratio)``."""

    shift: Tensor
    variance_ratio: Tensor


def log_probability_nonnegative(mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """Return ``a = m / sqrt(v)`` and ``log Phi(a)``, the log probability that ``u >= 0``."""
    a = (mean * variance.rsqrt()).clamp(-_MAX_SIGMAS, _MAX_SIGMAS)
    tail = 0.5 * torch.erfc(torch.where(a > 0, a, -a) * math.sqrt(0.5))
    return a, torch.where(a > 0, torch.log1p(-tail), tail.log())


def log_orthant_probability(mean: Tensor, variance: Tensor) -> Tensor:
    """Return the log probability that independent normals along dimension 1 are all ``>= 0``."""
    return log_probability_nonnegative(mean, variance)[1].sum(1)


def log_not(log_p: Tensor) -> Tensor:
    """Return ``log(1 - p)``, accurate at both ends."""
    small, large = log_p.clamp_max(-1), log_p.clamp(-1, -1e-100)
    return torch.where(log_p < -1, torch.log1p(-small.exp()), (-large.expm1()).log())


def exclude_orthant(mean: Tensor, variance: Tensor, dim: int, on: Tensor | None = None) -> Update:
    """Match moments of independent normals ``u`` under the factor ``1 - prod_i [u_i >= 0]``.

    The product runs along ``dim``, and the factor is skipped where ``on`` is False. With
    ``P = prod_i Phi(a_i)``, the shift is ``r = -P / (1 - P) phi(a) / Phi(a)`` and the variance
    ratio is ``1 - r (r + a)``. With one condition this is a plain truncation to ``u < 0``.
    """
    a, log_cdf = log_probability_nonnegative(mean, variance)
    return exclude_event(a, log_cdf, log_cdf.sum(dim, keepdim=True), on)


def exclude_event(a: Tensor, log_cdf: Tensor, log_all: Tensor, on: Tensor | None = None) -> Update:
    """As ``exclude_orthant``, from ``a``, ``log Phi(a)`` and a ``log P`` with more conditions."""
    log_odds = log_all - (-log_all.expm1()).log()
    shift = -(log_odds - log_cdf - 0.5 * a.square() - 0.5 * math.log(2 * math.pi)).exp()
    if on is not None:
        shift = shift * on
    return Update(shift, (1 - shift * (shift + a)).clamp_min(_MIN_VARIANCE_RATIO))
