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

from optuna_mobo._tensors import ROUNDING_TOLERANCE, Array

_SKEW_STEP = 1e-4  # of central differences; by hand
_MAX_EXPONENT = 300.0  # keeps raw values finite: exp overflows float64 at about 709


def _nonzero(skew: Array) -> Array:
    """Return ``skew`` with a tiny value in place of zero, where the formula is 0 / 0."""
    return np.where(np.abs(skew) < _SKEW_STEP / 100, _SKEW_STEP / 100, skew)


def _warped(u: Array, skew: Array) -> Array:
    """Return ``warped(u)``, or a distant but finite value beyond the logarithm's origin."""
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

    def _first_outputs(self, values: Array) -> "Warp":
        return Warp(*(field[: values.shape[-1]] for field in self))

    def latent(self, raw: Array) -> Array:
        low, span, skew, shift, scale = self._first_outputs(raw)
        return (_warped((raw - low) / span, skew) - shift) / scale

    def latent_std(self, raw: Array, std: Array) -> Array:
        """Return the latent length of the interval from ``raw`` to one ``std`` beside it.

        The interval is on the flatter side, where it cannot pass the logarithm's origin.
        """
        return np.abs(self.latent(raw + np.copysign(std, self.skew)) - self.latent(raw))

    def thresholds(self, n_objectives: int) -> Array:
        """Return each constraint's threshold, a raw zero, on the latent scale ``(C,)``."""
        return self.latent(np.zeros(len(self.low)))[n_objectives:]

    def raw(self, latent: Array) -> Array:
        low, span, skew, shift, scale = self._first_outputs(latent)
        exponent = (skew * (shift + scale * latent)).clip(max=_MAX_EXPONENT)
        return low + span * (np.expm1(exponent) / np.expm1(skew))

    def expected_improvement(self, mean: Array, std: Array, level: Array) -> Array:
        """Return ``E[max(level - raw(Z), 0)]`` for a normal ``Z``: a log-normal partial mean."""
        low, span, skew, shift, scale = self._first_outputs(mean)
        mu, sigma, u = shift + scale * mean, scale * std, (level - low) / span
        z, growth = (_warped(u, skew) - mu) / sigma, np.expm1(skew)
        moment = np.exp((skew * mu + (skew * sigma) ** 2 / 2).clip(max=_MAX_EXPONENT))
        partial_mean = (1 + growth * u) * ndtr(z) - moment * ndtr(z - skew * sigma)
        return (span * (partial_mean / growth)).clip(min=0)


class WarpedData(NamedTuple):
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
        """Return the family for ``raw`` ``(B, n)``, whose first rows are objectives.

        A constraint's range includes zero, so that its threshold is never beyond the origin.

        The likelihood of a shifted logarithm is unbounded as the origin nears an extreme value. So
        the extremes count as censored, and have no Jacobian. That also keeps a pile of values on a
        hard bound, such as zero, from looking like a heavy tail.
        """

        def lowest(values: Array, where: Array) -> Array:
            return values.min(axis=1, where=where, initial=np.inf, keepdims=True)

        is_constraint = (np.arange(len(raw)) >= n_objectives)[:, None]
        zero_or_inf = np.where(is_constraint | ~seen.any(axis=1, keepdims=True), 0, np.inf)
        low = np.minimum(lowest(raw, seen), zero_or_inf)
        high = -np.minimum(lowest(-raw, seen), zero_or_inf)
        span = np.where(high > low, high - low, np.where(low != 0, np.abs(low), 1.0))
        u = np.where(seen, (raw - low) / span, 0.0)
        u_min, u_max = lowest(u, seen).clip(max=1), -lowest(-u, seen).clip(max=0)
        is_interior = seen & (u > u_min + ROUNDING_TOLERANCE) & (u < u_max - ROUNDING_TOLERANCE)
        return cls(low, span, u, is_interior, seen, u_max > u_min + ROUNDING_TOLERANCE)

    def take(self, rows: Array) -> "WarpFamily":
        return WarpFamily(*(field[rows] for field in self))

    def warp(self, skew: Array) -> Warp:
        """Return the warp with these skews ``(B,)`` that standardises the observations."""
        skew = _nonzero(skew)[:, None]
        _, shift, scale = self._standardised(skew)
        return Warp(*(field[:, 0] for field in (self.low, self.span, skew, shift, scale)))

    def warp_data(self, skew: Array) -> WarpedData:
        """Return the latent observations, with derivatives by central differences in the skew."""
        skews = _nonzero(skew + _SKEW_STEP * np.array([[-1], [0], [1]]))[..., None]
        y, _, scale = self._standardised(skews)
        log_slopes = np.log(np.expm1(skews) / skews / scale) - skews * _warped(self.u, skews)
        jacobian = (log_slopes * self.is_interior).sum(axis=-1)
        step = skews[2] - skews[0]
        return WarpedData(
            y[1], (y[2] - y[0]) / step, jacobian[1], (jacobian[2] - jacobian[0]) / step[:, 0]
        )

    def _standardised(self, skew: Array) -> tuple[Array, Array, Array]:
        """Return the warped and standardised observations, and the shift and scale used."""
        weights = self.seen / self.seen.sum(axis=1, keepdims=True).clip(min=1)
        warped = _warped(self.u, skew)
        shift = (weights * warped).sum(axis=-1, keepdims=True)
        variance = (weights * (warped - shift) ** 2).sum(axis=-1, keepdims=True)
        scale = np.where(self.varies, np.sqrt(variance), 1.0)
        return (warped - shift) / scale * self.seen, shift, scale
