"""The output warp: a shifted logarithm with a fitted origin, followed by standardisation.

With an output scaled to ``u`` in [0, 1],

    warped(u) = log(1 + (exp(skew) - 1) u) / skew.

The warp is ``exp(skew)`` times steeper at the lowest value than at the highest. A skew of zero is
the identity, ``log(max / min)`` is the plain logarithm, and a negative skew is the mirror image.
Because it acts on ``u``, neither the unit nor the offset of an objective matters.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from optuna_mobo._tensors import Array

_TIE = 1e-9  # values of u that are closer than this differ only by rounding
_SKEW_STEP = 1e-4  # of central differences; its hundredth stands in for a skew of zero
_MAX_EXPONENT = 300.0  # keeps raw values finite


def _nonzero(skew: Array) -> Array:
    return np.where(np.abs(skew) < _SKEW_STEP / 100, _SKEW_STEP / 100, skew)


def _warped(u: Array, skew: Array) -> Array:
    """Values beyond the logarithm's origin map to a distant but finite value."""
    argument = np.expm1(skew) * u
    beyond = np.full(argument.shape, -_MAX_EXPONENT)
    return np.log1p(argument, out=beyond, where=~(argument <= -1)) / skew


class Warp(NamedTuple):
    """``latent = (warped((raw - low) / span) - shift) / scale``, with each field ``(M,)``.

    Values have the outputs along their last axis, and may have only the first few outputs.
    """

    low: Array
    span: Array
    skew: Array
    shift: Array
    scale: Array

    def _for(self, values: Array) -> "Warp":
        return Warp(*(field[: values.shape[-1]] for field in self))

    def latent(self, raw: Array) -> Array:
        low, span, skew, shift, scale = self._for(raw)
        return (_warped((raw - low) / span, skew) - shift) / scale

    def raw(self, latent: Array) -> Array:
        low, span, skew, shift, scale = self._for(latent)
        exponent = (skew * (shift + scale * latent)).clip(max=_MAX_EXPONENT)
        return low + span * (np.expm1(exponent) / np.expm1(skew))

    def expected_improvement(self, mean: Array, std: Array, level: Array) -> Array:
        """Return ``E[max(level - raw(Z), 0)]`` for a normal ``Z``: a log-normal partial mean."""
        low, span, skew, shift, scale = self._for(mean)
        mu, sigma, u = shift + scale * mean, scale * std, (level - low) / span
        z, growth = (_warped(u, skew) - mu) / sigma, np.expm1(skew)
        moment = np.exp((skew * mu + (skew * sigma) ** 2 / 2).clip(max=_MAX_EXPONENT))
        partial_mean = (1 + growth * u) * ndtr(z) - moment * ndtr(z - skew * sigma)
        return (span * (partial_mean / growth)).clip(min=0)


class Targets(NamedTuple):
    """Latent observations under some skews, and derivatives with respect to the skew."""

    y: Array  # (B, n)
    y_derivative: Array  # (B, n)
    log_jacobian: Array  # (B,), which makes likelihoods under different skews comparable
    log_jacobian_derivative: Array  # (B,)


class WarpFamily(NamedTuple):
    """The observations of ``B`` outputs, ready to be warped with any skew."""

    low: Array  # (B, 1)
    span: Array  # (B, 1)
    u: Array  # (B, n)
    is_interior: Array  # (B, n), observed, and neither the lowest nor the highest value
    seen: Array  # (B, n)
    varies: Array  # (B, 1)

    @classmethod
    def of(cls, raw: Array, seen: Array, n_objectives: int) -> Self:
        """A constraint's range includes zero, so that its threshold is never beyond the origin.

        The likelihood of a shifted logarithm is unbounded as the origin nears an extreme value. So
        the extremes count as censored, and have no Jacobian. That also keeps a pile of values on a
        hard bound, such as zero, from passing for a heavy tail.
        """

        def lowest(values: Array, where: Array) -> Array:
            return values.min(axis=1, where=where, initial=np.inf, keepdims=True)

        zero = (np.arange(len(raw)) >= n_objectives)[:, None] | ~seen.any(axis=1, keepdims=True)
        low = np.minimum(lowest(raw, seen), np.where(zero, 0, np.inf))
        high = -np.minimum(lowest(-raw, seen), np.where(zero, 0, np.inf))
        span = np.where(high > low, high - low, np.where(low != 0, np.abs(low), 1.0))
        u = np.where(seen, (raw - low) / span, 0.0)
        first, last = lowest(u, seen).clip(max=1), -lowest(-u, seen).clip(max=0)
        is_interior = seen & (u > first + _TIE) & (u < last - _TIE)
        return cls(low, span, u, is_interior, seen, last > first + _TIE)

    def take(self, rows: Array) -> "WarpFamily":
        return WarpFamily(*(field[rows] for field in self))

    def warp(self, skew: Array) -> Warp:
        skew = _nonzero(skew)[:, None]
        _, shift, scale = self._standardised(skew)
        return Warp(*(field[:, 0] for field in (self.low, self.span, skew, shift, scale)))

    def targets(self, skew: Array) -> Targets:
        skews = _nonzero(skew + _SKEW_STEP * np.array([[-1], [0], [1]]))[..., None]
        y, _, scale = self._standardised(skews)
        log_slopes = np.log(np.expm1(skews) / skews / scale) - skews * _warped(self.u, skews)
        jacobian = (log_slopes * self.is_interior).sum(axis=-1)
        step = skews[2] - skews[0]
        return Targets(
            y[1], (y[2] - y[0]) / step, jacobian[1], (jacobian[2] - jacobian[0]) / step[:, 0]
        )

    def _standardised(self, skew: Array) -> tuple[Array, Array, Array]:
        weights = self.seen / self.seen.sum(axis=1, keepdims=True).clip(min=1)
        warped = _warped(self.u, skew)
        shift = (weights * warped).sum(axis=-1, keepdims=True)
        variance = (weights * (warped - shift) ** 2).sum(axis=-1, keepdims=True)
        scale = np.where(self.varies, np.sqrt(variance), 1.0)
        return (warped - shift) / scale * self.seen, shift, scale
