"""Extrapolate learning curves by a chain of small Gaussian processes, one for each rung.

Rungs are steps at growing distances. With ``z_r`` a curve's warped value at rung ``r``, link ``r``
models

    z_(r+1) - z_r = f_r(x, z_r, z_r - z_(r-1), z_(r-1) - z_(r-2)) + noise

on every curve that reached rung ``r + 1``. So stopped trials train the early links, where curves
change most, and only the late links, where they change least, rely on the few finished trials.

A link has few rows. Its hyperparameters are averaged over a grid, since optimising them would
overfit, and its matrices are so small that NumPy on the CPU is fastest.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from optuna_mobo._tensors import Array

# The weights of the kernel's parts: constant, parameters and shape, shape alone, noise. By hand.
_GRID = np.array(list(itertools.product([0.3, 300.0], [0.1, 1.0], [1.0], [1e-3, 1e-2, 0.1, 1.0])))
_LINEAR_VARIANCE = 0.1  # of the linear trend in a curve's shape; by hand
_PARAMETER_LENGTH_SCALE = 0.4  # times the square root of the number of inputs; by hand
_SHAPE_LENGTH_SCALE = 1.5  # times the square root of the number of shape features; by hand
_PRIOR_STD = 0.07  # the scale of the inverse gamma prior on the kernel's variance; by hand
_PRIOR_ROWS = 2  # the weight of that prior and of the correlation's, in observations; by hand


class Inputs(NamedTuple):
    x: Array  # (n, d), in length scales
    shape: Array  # (n, 3), standardised
    amplitude: Array  # (n,), how much this curve varies, relative to the best ones


def _shape_features(z: Array) -> Array:
    """Return the level and the last two changes ``(n, 3)`` of curves ``(n, rungs so far)``."""
    padded = np.hstack([z[:, :1], z[:, :1], z[:, -3:]])[:, -3:]
    return np.column_stack([z[:, -1], np.nan_to_num(np.diff(padded)[:, ::-1])])


def _matern(squared_distance: Array) -> Array:
    r = np.sqrt(5 * squared_distance)
    return (1 + r + r * r / 3) * np.exp(-r)


def _trend_features(a: Inputs) -> Array:
    """Return the features ``(n, 3)`` of the linear kernel, clipped to limit extrapolation."""
    return np.sqrt(_LINEAR_VARIANCE) * a.shape.clip(min=-3.0, max=3.0) / a.amplitude[:, None]


def _kernels(a: Inputs, b: Inputs) -> Array:
    """Return the covariances ``(grid, n_a, n_b)`` without noise, for each row of ``_GRID``."""
    by_shape = cdist(a.shape, b.shape, "sqeuclidean") / (3 * _SHAPE_LENGTH_SCALE**2)
    by_both = by_shape + cdist(a.x, b.x, "sqeuclidean")
    trend = _trend_features(a) @ _trend_features(b).T
    parts = [1 / np.outer(a.amplitude, b.amplitude), _matern(by_both), _matern(by_shape) + trend]
    return (_GRID[:, :3] @ np.reshape(parts, (3, -1))).reshape(-1, *trend.shape)


class Scaling(NamedTuple):
    """Turns parameters and curves into a link's standardised ``Inputs``."""

    mean: Array
    std: Array
    best: float
    amplitude_growth: float

    @classmethod
    def fit(cls, z: Array, amplitude_growth: float, min_std: float = 0.03) -> Self:
        shape = _shape_features(z)
        return cls(shape.mean(0), np.hypot(shape.std(0), min_std), z[:, -1].min(), amplitude_growth)

    def inputs(self, x: Array, z: Array) -> Inputs:
        return Inputs(
            x / (_PARAMETER_LENGTH_SCALE * np.sqrt(max(1, x.shape[1]))),
            (_shape_features(z) - self.mean) / self.std,
            1 + self.amplitude_growth * (z[:, -1] - self.best).clip(0, 1),
        )


@dataclass(frozen=True)
class Link:
    """The Gaussian process of the change from one rung to the next, averaged over ``_GRID``."""

    scaling: Scaling
    inputs: Inputs
    precision: Array  # (grid, n, n)
    weights: Array  # (grid, n)
    variance: Array  # (grid,), the kernel's overall variance
    posterior: Array  # (grid,), posterior probabilities
    log_evidence: float  # of the values at the next rung, up to a constant that depends on n alone

    @classmethod
    def fit(cls, x: Array, z: Array, z_next: Array, amplitude_growth: float) -> Self:
        """Return the link for curves ``z`` ``(n, rungs so far)`` and their next values."""
        scaling, n = Scaling.fit(z, amplitude_growth), len(z)
        inputs = scaling.inputs(x, z)
        change = (z_next - z[:, -1]) / inputs.amplitude
        gram = _kernels(inputs, inputs) + _GRID[:, 3, None, None] * np.eye(n)
        precision = np.linalg.inv(gram)
        weights = precision @ change
        # With the overall variance integrated out, the evidence is a Student-t density.
        variance = (_PRIOR_ROWS * _PRIOR_STD**2 + weights @ change) / (_PRIOR_ROWS + n)
        log_evidence = -(np.linalg.slogdet(gram)[1] + (_PRIOR_ROWS + n) * np.log(variance)) / 2
        total = np.logaddexp.reduce(log_evidence)
        posterior = np.exp(log_evidence - total)
        total -= np.log(inputs.amplitude).sum()
        return cls(scaling, inputs, precision, weights, variance, posterior, total)

    def predict(self, x: Array, z: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation ``(n,)`` of each curve at the next rung."""
        inputs = self.scaling.inputs(x, z)
        cross = _kernels(inputs, self.inputs)
        trend = np.square(_trend_features(inputs)).sum(1)
        prior = _GRID @ np.array(np.broadcast_arrays(inputs.amplitude**-2, 1, 1 + trend, 1))
        means = (cross @ self.weights[..., None])[..., 0]
        variances = self.variance[:, None] * (prior - (cross @ self.precision * cross).sum(-1))
        mean = self.posterior @ means
        std = np.sqrt(self.posterior @ (variances + (means - mean) ** 2))
        return z[:, -1] + inputs.amplitude * mean, inputs.amplitude * std

    @property
    def loo_residuals(self) -> Array:
        """The leave-one-out residuals ``(n,)`` of the rows that the link was fitted to."""
        residuals = self.weights / self.precision.diagonal(axis1=1, axis2=2)
        return self.inputs.amplitude * (self.posterior @ residuals)


@dataclass(frozen=True)
class Chain:
    links: list[Link]
    correlation: float  # between the errors of two links
    log_evidence: float

    @classmethod
    def fit(cls, x: Array, z: Array, log_slope: Array, amplitude_growth: float) -> Self:
        """Return the chain for curves ``z`` ``(n, rungs)``, oldest first and NaN where unobserved.

        Some curve must have a value at both ends of each link. Poor curves vary up to
        ``1 + amplitude_growth`` times as much as the best. ``log_slope`` is the warp's log Jacobian
        at ``z``, which makes the evidence comparable between warps.
        """
        links, log_evidence, residuals = [], 0.0, np.zeros_like(z)
        for rung in range(1, z.shape[1]):
            rows = _thinned(np.flatnonzero(~np.isnan(z[:, rung - 1 : rung + 1]).any(axis=1)))
            links.append(link := Link.fit(x[rows], z[rows, :rung], z[rows, rung], amplitude_growth))
            log_evidence += link.log_evidence + log_slope[rows, rung].sum()
            residuals[rows, rung] = link.loo_residuals
        return cls(links, _error_correlation(residuals[residuals[:, -1] != 0]), log_evidence)

    def predict(self, x: Array, z: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation ``(n,)`` of each curve at the last rung.

        Each link is applied to the previous link's mean, and their errors are summed with the
        fitted correlation. A curve without any value gets NaN.
        """
        z, stds = z.copy(), np.zeros_like(z)
        for rung, link in enumerate(self.links, start=1):
            rows = np.isnan(z[:, rung]) & ~np.isnan(z[:, rung - 1])
            if rows.any():
                z[rows, rung], stds[rows, rung] = link.predict(x[rows], z[rows, :rung])
        independent, aligned = np.square(stds).sum(1), stds.sum(1) ** 2
        variance = independent + self.correlation * (aligned - independent)
        std = np.sqrt(np.maximum(variance, stds.max(1) ** 2))
        return z[:, -1], np.where(np.isnan(z[:, -1]), np.nan, std)


def _thinned(rows: Array, n_recent: int = 36, n_older: int = 12) -> Array:
    """Return the last ``n_recent`` rows, after at most ``n_older`` evenly spaced earlier ones."""
    older, recent = rows[:-n_recent], rows[-n_recent:]
    return np.concatenate([older[:: len(older) // n_older + 1], recent])


def _error_correlation(residuals: Array, prior: float = 0.4) -> float:
    """Return the correlation between links' errors, from residuals ``(curves, links)``.

    A smooth curve's residuals share a sign, whereas a noisy curve's cancel. The mean over the
    curves is shrunk towards ``prior``.
    """
    squares = np.square(residuals).sum(1)
    cross, max_cross = residuals.sum(1) ** 2 - squares, np.abs(residuals).sum(1) ** 2 - squares
    by_curve = cross[max_cross > 0] / max_cross[max_cross > 0]
    return (by_curve.sum() + _PRIOR_ROWS * prior) / (len(by_curve) + _PRIOR_ROWS)
