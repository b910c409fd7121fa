"""Calibrated predictions: the posterior, corrected by cross-validation and by the measurements.

``docs/methods/predictions.md`` lists the corrections and their reasons.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr
from scipy.stats import truncnorm

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._inspection.noise import NoiseVerdict, judge_noise
from optuna_mobo._inspection.validation import SAME_MEASUREMENT_DISTANCE, cross_validate
from optuna_mobo._inspection.value_ranges import infer_value_ranges
from optuna_mobo._models.predictive import Predictive
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._study.history import History
from optuna_mobo._tensors import Array

_SELECTION_BIAS_FACTOR = 1.25  # widens every std; chosen on the benchmarks' tuning tasks
_TINY = 1e-12  # keeps a quotient and a logarithm finite


class Estimates(NamedTuple):
    """Each field is ``(p, M)``, except the last."""

    latent_mean: Array
    latent_std: Array
    values: Array  # raw medians
    stds: Array  # raw; twice this reaches both ends of the 95% interval
    feasibility: Array  # (p,)

    def take(self, rows: Array) -> "Estimates":
        return Estimates(*(field[rows] for field in self))


class Predictor:
    """A study's model, with its validation, its noise and the ranges of its outputs.

    Build and use it inside ``isolated_torch_state``.
    """

    def __init__(self, history: History, problem: Problem) -> None:
        self.history, self.problem, self.model = history, problem, problem.model
        self.n_objectives = history.n_objectives
        self.measured = history.measured
        self.latent, self.raw = self.model.warp.latent, self.model.warp.raw
        x, y = history.x, self.measured
        self.validations = cross_validate(self.model, x, self.latent(y))
        self.noises = judge_noise(self.model, x, y, self.model.options.deterministic)
        self.ranges = infer_value_ranges(y, problem.floor)

    def to_raw_within_range(self, latent: Array) -> Array:
        """Return the first outputs' ``latent`` values as raw ones, clipped to their ranges."""
        m = latent.shape[-1]
        return self.raw(latent).clip(self.ranges.low[:m], self.ranges.high[:m])

    def moments(self, x: Array) -> tuple[Array, Array]:
        """Return the latent mean and calibrated std, each ``(p, M)``, as if ``x`` were untried."""
        predicted = self.model.predict(x)
        variance = predicted.latent_std**2 + self._nugget_variance
        return predicted.latent_mean, self._std_factors * np.sqrt(variance)

    def log_feasibility(self, x: Array, mean: Array, std: Array) -> Array:
        """Return the log probability ``(p, C)`` that each constraint holds at untried ``x``.

        The boundary of a pass-or-fail constraint may lie anywhere between a pass and a failure, but
        a smooth model puts it midway. So the probability is at most what a uniformly placed
        boundary would give.
        """
        k = self.n_objectives
        log_p = log_ndtr(Predictive(mean, std, self.model.warp, k).slack)
        for index, (passed, failed) in self._binary_constraints.items():
            to_pass, to_failure = distance_to(x, passed), distance_to(x, failed)
            share = to_failure / np.maximum(to_pass + to_failure, _TINY)
            log_p[:, index] = np.minimum(log_p[:, index], np.log(share.clip(min=_TINY)))
        return log_p

    def predict(self, x: Array) -> Estimates:
        """Return the estimates at ``x`` ``(p, d)``, with every correction.

        At a tried point, an output that shows no noise is reported as measured. If it shows
        scatter, that may be detail rather than noise, so the interval reaches the measurement.
        """
        mean, std = self.moments(x)
        feasibility = np.exp(self.log_feasibility(x, mean, std))
        mean, values, stds = self._truncated(mean, std)
        measured = self._measurements_at(x)
        is_scattered = self.has_noise_verdict(NoiseVerdict.SCATTERED)
        stds = np.where(is_scattered, np.fmax(stds, abs(measured - values) / 2), stds)

        as_measured = ~np.isnan(measured) & ~self.is_smoothed
        noise_std = self._std_factors * [noise.max_std for noise in self.noises]
        noise_std[self.has_noise_verdict(NoiseVerdict.EXACT)] = 0.0
        mean = np.where(as_measured, self.latent(measured), mean)
        std = np.where(as_measured, noise_std, std)
        values = np.where(as_measured, measured, values)
        stds = np.where(as_measured, (self.raw(mean + std) - self.raw(mean - std)) / 2, stds)
        k = self.n_objectives
        feasibility = np.where(as_measured[:, k:], measured[:, k:] <= 0, feasibility)
        return Estimates(mean, std, values, stds, feasibility.prod(axis=1))

    def _truncated(self, mean: Array, std: Array) -> tuple[Array, Array, Array]:
        """Return the latent medians, raw medians and raw stds, once truncated to the ranges."""
        low, high, is_integer = self.ranges
        floor, ceiling = self.latent(np.array([low, high]))
        # Values pile up on a bound that some trial has reached; any other is only approached.
        reached = [(self.measured == bound).any(axis=0) | is_integer for bound in (low, high)]
        lower, upper = np.where(reached, [[-np.inf], [np.inf]], [floor, ceiling])
        shift = truncnorm.median((lower - mean) / std, (upper - mean) / std)
        median = (mean + std * np.nan_to_num(shift)).clip(floor, ceiling)
        values = self.to_raw_within_range(median)
        values = np.where(is_integer, values.round(), values)

        # The bounds are guesses, so the interval still reaches the model's untruncated prediction.
        bottom = np.maximum(mean.clip(max=ceiling) - 2 * std, (mean - std).clip(max=floor))
        top = np.minimum(mean.clip(min=floor) + 2 * std, (mean + std).clip(min=ceiling))
        return median, values, np.maximum(self.raw(top) - values, values - self.raw(bottom)) / 2

    def _measurements_at(self, x: Array) -> Array:
        """Return the raw measurements ``(p, M)`` at ``x``, NaN where there is none."""
        measured = np.full((len(x), len(self.noises)), np.nan)
        for output, column in enumerate(self.measured.T):
            rows = ~np.isnan(column)
            if rows.any():
                distance, nearest = KDTree(self.history.x[rows]).query(x)
                same = distance < SAME_MEASUREMENT_DISTANCE
                measured[same, output] = column[rows][nearest[same]]
        return measured

    def has_noise_verdict(self, *verdicts: NoiseVerdict) -> Array:
        """Return which outputs ``(M,)`` have one of ``verdicts``."""
        return np.array([noise.verdict in verdicts for noise in self.noises])

    @cached_property
    def is_smoothed(self) -> Array:
        """Which outputs ``(M,)`` are reported as predicted even at a tried point."""
        return self.has_noise_verdict(NoiseVerdict.SCATTERED, NoiseVerdict.NOISY)

    @cached_property
    def _std_factors(self) -> Array:
        """The factors ``(M,)`` by which the model's standard deviations are widened.

        Cross-validation measures a typical error, but the best of many predictions errs by more,
        which is selection bias. A noisy constraint gets no allowance for that: its margin is wide
        already, and any more excludes much of the front. Its z-scores are clipped too, so that one
        outlier in a far corner cannot double the margin everywhere. The clip was chosen on a run of
        the disc brake benchmark.
        """
        return np.array(
            [
                validation.calibration_factor(max_z=3.0)
                if output >= self.n_objectives and self.is_smoothed[output]
                else _SELECTION_BIAS_FACTOR * validation.calibration_factor()
                for output, validation in enumerate(self.validations)
            ]
        )

    @cached_property
    def _nugget_variance(self) -> Array:
        """The fitted noise ``(M,)`` of noiseless outputs: detail that the model cannot predict."""
        return np.where(self.is_smoothed, 0.0, self.model.noise_variance)

    @cached_property
    def _binary_constraints(self) -> dict[int, tuple[Array, Array]]:
        """For each constraint with only two values, the points where it passed and failed."""
        points = {}
        for index, column in enumerate(self.measured[:, self.n_objectives :].T):
            passed, failed = column <= 0, column > 0
            two_valued = len(np.unique(column[passed])) == len(np.unique(column[failed])) == 1
            if two_valued and passed.sum() + failed.sum() > 2:
                points[index] = self.history.x[passed], self.history.x[failed]
        return points
