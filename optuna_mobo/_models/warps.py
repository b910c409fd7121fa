"""Monotone maps from raw values to the latent scale on which an output is modelled."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from optuna_mobo._tensors import Array

# Where each candidate warp turns from linear to logarithmic, in typical distances from its centre.
_BENDS = (0.3, 0.02)
_STRAIGHT = 1e4  # in ranges of the data: linear to eight digits
N_CANDIDATES = 1 + len(_BENDS)


class Warp(NamedTuple):
    """``latent = (asinh((raw - centre) / bend) - shift) / scale``, each field ``(M,)``.

    A large ``bend`` makes it plain standardisation; a small one, a logarithm that keeps the sign.
    Values have outputs along their last axis, and may stop short of the last outputs.
    """

    centre: Array
    bend: Array
    shift: Array
    scale: Array

    def take(self, outputs: Array | slice) -> "Warp":
        return Warp(*(field[outputs] for field in self))

    def latent(self, raw: Array) -> Array:
        centre, bend, shift, scale = self.take(slice(raw.shape[-1]))
        return (np.arcsinh((raw - centre) / bend) - shift) / scale

    def raw(self, latent: Array) -> Array:
        centre, bend, shift, scale = self.take(slice(latent.shape[-1]))
        return centre + bend * np.sinh(shift + scale * latent)

    def log_slope(self, raw: Array) -> Array:
        """``log d latent / d raw``, which makes likelihoods under different warps comparable."""
        return -np.log(np.hypot(raw - self.centre, self.bend) * self.scale)

    def expected_improvement(self, mean: Array, std: Array, level: Array) -> Array:
        """``E[max(level - raw(Z), 0)]`` for normal ``Z``.

        ``sinh`` is a difference of exponentials, so this is a pair of log-normal partial means.
        """
        centre, bend, shift, scale = self.take(slice(mean.shape[-1]))
        mu, sigma = shift + scale * mean, (scale * std).clip(max=10)
        height = (level - centre) / bend
        a = (np.arcsinh(height) - mu) / sigma
        growth = np.exp(sigma**2 / 2) / 2
        below = growth * np.exp(mu) * ndtr(a - sigma) - growth * np.exp(-mu) * ndtr(a + sigma)
        return (bend * (height * ndtr(a) - below)).clip(min=0)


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
