"""Monotone maps from raw values to the latent scale on which an output is modelled."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from optuna_mobo._tensors import Array

# Where each candidate warp turns from linear to logarithmic, in typical distances from its centre.
_BENDS = (0.3, 0.02)
_STRAIGHT = 1e4  # in ranges of the data: linear to eight digits
N_CANDIDATES = 1 + len(_BENDS)


class Warp(NamedTuple):
    """``latent = (asinh((raw - centre) / bend) - shift) / scale``, each field ``(M, 1)``.

    A large ``bend`` makes it plain standardisation; a small one, a logarithm that keeps the sign.
    """

    centre: Tensor
    bend: Tensor
    shift: Tensor
    scale: Tensor

    def take(self, outputs: Tensor | slice) -> "Warp":
        return Warp(*(field[outputs] for field in self))

    def latent(self, raw: Tensor) -> Tensor:
        return (torch.asinh((raw - self.centre) / self.bend) - self.shift) / self.scale

    def raw(self, latent: Tensor) -> Tensor:
        return self.centre + self.bend * torch.sinh(self.shift + self.scale * latent)

    def log_slope(self, raw: Tensor) -> Tensor:
        """``log d latent / d raw``, which makes likelihoods under different warps comparable."""
        return -(torch.hypot(raw - self.centre, self.bend) * self.scale).log()

    def raw_std(self, mean: Tensor, variance: Tensor) -> Tensor:
        """Half the width of the central 68% interval, which heavy tails cannot inflate."""
        std = variance.sqrt()
        return (self.raw(mean + std) - self.raw(mean - std)) / 2

    def expected_shortfall(self, mean: Tensor, variance: Tensor, level: Tensor) -> Tensor:
        """``E[max(level - raw(Z), 0)]`` ``(M, p, q)`` for normal ``Z`` ``(M, p)``, at ``(M, q)``.

        ``sinh`` is a difference of exponentials, so this is a pair of log-normal partial means.
        """
        mu = (self.shift + self.scale * mean)[..., None]
        sigma = (self.scale * variance.sqrt()).clamp_max(10)[..., None]
        height = ((level - self.centre) / self.bend)[..., None, :]
        a = (height.asinh() - mu) / sigma
        growth = (sigma.square() / 2).exp() / 2
        below = (growth * mu.exp()) * _cdf(a - sigma) - (growth * (-mu).exp()) * _cdf(a + sigma)
        return (self.bend[..., None] * (height * _cdf(a) - below)).clamp_min(0)


def _cdf(a: Tensor) -> Tensor:
    """The normal distribution function, accurate in the lower tail where ``ndtr`` is not."""
    return 0.5 * torch.erfc(a * -(0.5**0.5))


def candidate_warps(raw: Array, is_constraint: bool) -> Array:
    """The fields of each warp worth trying for one output, ``(N_CANDIDATES, 4)``, linear first.

    An objective bends away from its best value and a constraint from its threshold, so resolution
    goes where decisions are made, and neither units nor offsets matter.
    """
    raw = np.zeros(1) if np.isnan(raw).all() else raw[~np.isnan(raw)]
    centre = 0.0 if is_constraint else raw.min()
    away = np.unique(np.abs(raw - centre))
    away = away[away > 0] if away[-1] > 0 else np.array([abs(centre) or 1.0])
    bend = np.array([_STRAIGHT * away[-1], *(np.median(away) * b for b in _BENDS)])
    bent = np.arcsinh((raw - centre) / bend[:, None])
    varies = np.ptp(raw) > 1e-12 * away[-1]
    scale = bent.std(axis=1) if varies else np.arcsinh(away[-1] / bend)
    return np.stack([np.full_like(bend, centre), bend, bent.mean(axis=1), scale], axis=1)
