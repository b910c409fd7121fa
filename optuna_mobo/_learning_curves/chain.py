"""Where learning curves are going: a chain of small Gaussian processes, one for each rung.

Rungs are steps at growing distances. With ``z_r`` a curve's warped value at rung ``r``, link ``r``
models

    z_(r+1) - z_r = f_r(x, z_r, z_r - z_(r-1), z_(r-1) - z_(r-2)) + noise

on every curve that reached rung ``r + 1``. So stopped trials teach the early links, where curves
move most, and the few finished ones need only teach the late links, where they move least.

A link has few rows. Its hyperparameters are averaged over a grid, since optimising them would
overfit, and its matrices are so small that NumPy on the CPU is fastest.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from optuna_mobo._tensors import Array

# The weights of the kernel's parts: a constant, parameters with shape, shape alone, and noise.
_GRID = np.array(list(itertools.product([0.3, 300.0], [0.1, 1.0], [1.0], [1e-3, 1e-2, 0.1, 1.0])))
_LINEAR = 0.1
_PARAMETER_SCALE, _SHAPE_SCALE = 0.4, 1.5  # length scales, over the root of the number of columns
_PRIOR_STD, _PRIOR_ROWS = 0.07, 2  # an inverse gamma prior on the kernel's overall variance
_LEAST_SPREAD, _FARTHEST = 0.03, 3.0
_CORRELATION = 0.4  # before any curve is seen
_RECENT_ROWS, _OLDER_ROWS = 36, 12


class Inputs(NamedTuple):
    x: Array  # (n, d), in length scales
    shape: Array  # (n, 3), standardised
    width: Array  # (n,), how much this curve varies, relative to the best ones


def _shape(z: Array) -> Array:
    """The level and the last two changes ``(n, 3)`` of curves ``(n, rungs so far)``."""
    padded = np.hstack([z[:, :1], z[:, :1], z[:, -3:]])[:, -3:]
    return np.column_stack([z[:, -1], np.nan_to_num(np.diff(padded)[:, ::-1])])


def _matern(squared_distance: Array) -> Array:
    r = np.sqrt(5 * squared_distance)
    return (1 + r + r * r / 3) * np.exp(-r)


def _trend_features(a: Inputs) -> Array:
    return np.sqrt(_LINEAR) * a.shape.clip(-_FARTHEST, _FARTHEST) / a.width[:, None]


def _kernels(a: Inputs, b: Inputs) -> Array:
    """Covariances ``(grid, n_a, n_b)`` without the noise."""
    by_shape = cdist(a.shape, b.shape, "sqeuclidean") / (3 * _SHAPE_SCALE**2)
    by_both = by_shape + cdist(a.x, b.x, "sqeuclidean")
    trend = _trend_features(a) @ _trend_features(b).T
    parts = [1 / np.outer(a.width, b.width), _matern(by_both), _matern(by_shape) + trend]
    return (_GRID[:, :3] @ np.reshape(parts, (3, -1))).reshape(-1, *trend.shape)


class Scaling(NamedTuple):
    centre: Array
    spread: Array
    best: float
    widening: float

    def inputs(self, x: Array, z: Array) -> Inputs:
        shape = _shape(z)
        return Inputs(
            x / (_PARAMETER_SCALE * np.sqrt(max(1, x.shape[1]))),
            (shape - self.centre) / self.spread,
            1 + self.widening * (z[:, -1] - self.best).clip(0, 1),
        )


@dataclass(frozen=True)
class Link:
    scaling: Scaling
    inputs: Inputs
    precision: Array  # (grid, n, n)
    weights: Array  # (grid, n)
    variance: Array  # (grid,), the kernel's overall variance
    belief: Array  # (grid,), posterior probabilities
    log_evidence: float  # of the following values, up to a constant that depends on n alone

    @classmethod
    def fit(cls, x: Array, z: Array, following: Array, widening: float) -> Self:
        """From curves ``z`` ``(n, rungs so far)`` and their values at the ``following`` rung."""
        shape, n = _shape(z), len(z)
        spread = np.hypot(shape.std(0), _LEAST_SPREAD)
        scaling = Scaling(shape.mean(0), spread, z[:, -1].min(), widening)
        inputs = scaling.inputs(x, z)
        change = (following - z[:, -1]) / inputs.width
        gram = _kernels(inputs, inputs) + _GRID[:, 3, None, None] * np.eye(n)
        precision = np.linalg.inv(gram)
        weights = precision @ change
        # With the overall variance integrated out, the evidence is a Student-t density.
        variance = (_PRIOR_ROWS * _PRIOR_STD**2 + weights @ change) / (_PRIOR_ROWS + n)
        log_evidence = -(np.linalg.slogdet(gram)[1] + (_PRIOR_ROWS + n) * np.log(variance)) / 2
        total = np.logaddexp.reduce(log_evidence)
        belief = np.exp(log_evidence - total)
        total -= np.log(inputs.width).sum()
        return cls(scaling, inputs, precision, weights, variance, belief, total)

    def predict(self, x: Array, z: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of each curve's value at the next rung."""
        inputs = self.scaling.inputs(x, z)
        cross = _kernels(inputs, self.inputs)
        trend = np.square(_trend_features(inputs)).sum(1)
        prior = _GRID @ np.array(np.broadcast_arrays(inputs.width**-2, 1, 1 + trend, 1))
        means = (cross @ self.weights[..., None])[..., 0]
        variances = self.variance[:, None] * (prior - (cross @ self.precision * cross).sum(-1))
        mean = self.belief @ means
        std = np.sqrt(self.belief @ (variances + (means - mean) ** 2))
        return z[:, -1] + inputs.width * mean, inputs.width * std

    @property
    def misses(self) -> Array:
        """How far each of its rows is from what the other rows predict."""
        left_out = self.weights / self.precision.diagonal(axis1=1, axis2=2)
        return self.inputs.width * (self.belief @ left_out)


@dataclass(frozen=True)
class Chain:
    links: list[Link]
    correlation: float  # between the errors of two links
    log_evidence: float

    @classmethod
    def fit(cls, x: Array, z: Array, log_slope: Array, widening: float) -> Self:
        """From curves ``z`` ``(n, rungs)``, oldest first and NaN outside what was seen.

        Some curve must have a value at both ends of each link. Poor curves vary up to
        ``1 + widening`` times as much as the best. With the warp's ``log_slope`` at ``z``, the
        evidence compares with that under another warp.
        """
        links, log_evidence, misses = [], 0.0, np.zeros_like(z)
        for rung in range(1, z.shape[1]):
            rows = np.flatnonzero(~np.isnan(z[:, rung - 1 : rung + 1]).any(axis=1))
            older, recent = rows[:-_RECENT_ROWS], rows[-_RECENT_ROWS:]
            rows = np.concatenate([older[:: len(older) // _OLDER_ROWS + 1], recent])
            links.append(link := Link.fit(x[rows], z[rows, :rung], z[rows, rung], widening))
            log_evidence += link.log_evidence + log_slope[rows, rung].sum()
            misses[rows, rung] = link.misses
        return cls(links, _correlation(misses[misses[:, -1] != 0]), log_evidence)

    def predict(self, x: Array, z: Array) -> tuple[Array, Array]:
        """The mean and deviation of each curve at the last rung; NaN if it has no value."""
        z, stds = z.copy(), np.zeros_like(z)
        for rung, link in enumerate(self.links, start=1):
            rows = np.isnan(z[:, rung]) & ~np.isnan(z[:, rung - 1])
            if rows.any():
                z[rows, rung], stds[rows, rung] = link.predict(x[rows], z[rows, :rung])
        apart, together = np.square(stds).sum(1), stds.sum(1) ** 2
        variance = np.maximum(apart + self.correlation * (together - apart), stds.max(1) ** 2)
        return z[:, -1], np.where(np.isnan(z[:, -1]), np.nan, np.sqrt(variance))


def _correlation(misses: Array) -> float:
    """From ``(curves, links)``. A smooth curve misses to one side; a noisy one's misses cancel."""
    apart = np.square(misses).sum(1)
    signed, most = misses.sum(1) ** 2 - apart, np.abs(misses).sum(1) ** 2 - apart
    each = signed[most > 0] / most[most > 0]
    return (each.sum() + _PRIOR_ROWS * _CORRELATION) / (len(each) + _PRIOR_ROWS)
