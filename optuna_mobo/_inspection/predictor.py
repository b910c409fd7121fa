"""Calibrated predictions of the true outputs, at tried and untried points.

``docs/methods/predictions.md`` has the equations and their reasons.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr
from scipy.stats import truncnorm

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._inspection.noise import judge_noise
from optuna_mobo._inspection.validation import SAME_MEASUREMENT_DISTANCE, cross_validate
from optuna_mobo._inspection.value_ranges import infer_value_ranges
from optuna_mobo._models.predictive import Predictive
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._study.history import History
from optuna_mobo._tensors import Array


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
        self.latent, self.raw = self.model.warp.latent, self.model.warp.raw
        self.measured = history.measured_means
        self.validations = cross_validate(self.model, history.x, self.latent(self.measured))
        self.noises = judge_noise(self.model, history.pooled._replace(y=self.measured))
        inliers = np.where(history.pooled.is_outlier, np.nan, history.measured)
        self.ranges = infer_value_ranges(inliers, problem.floor)
        self._factors = np.array([output.calibration_factor() for output in self.validations])
        self._nugget = self.model.noise_variance
        self._is_smoothed = np.array([noise.is_smoothed for noise in self.noises])

    def to_raw_within_range(self, latent: Array) -> Array:
        """Return the first outputs' ``latent`` values as raw ones, clipped to their ranges."""
        m = latent.shape[-1]
        return self.raw(latent).clip(self.ranges.low[:m], self.ranges.high[:m])

    def moments(self, x: Array) -> tuple[Array, Array]:
        """Return the latent mean and calibrated std, each ``(p, M)``, as if ``x`` were untried."""
        predicted = self.model.predict(x)
        variance = predicted.latent_std**2 + np.where(self._is_smoothed, 0.0, self._nugget)
        return predicted.latent_mean, self._factors * np.sqrt(variance)

    def log_feasibility(self, x: Array, mean: Array, std: Array) -> Array:
        """Return the log probability ``(p, C)`` that each constraint holds at ``x``.

        The boundary of a pass-or-fail constraint may lie anywhere between a pass and a failure, but
        a smooth model puts it midway. So the probability is at most what a uniformly placed
        boundary would give.
        """
        log_p = log_ndtr(Predictive(mean, std, self.model.warp, self.n_objectives).slack)
        for index, column in enumerate(self.measured[:, self.n_objectives :].T):
            passed, failed = column <= 0, column > 0
            is_binary = len({*column[passed]}) == len({*column[failed]}) == 1
            if is_binary and (passed | failed).sum() > 2:
                to_pass, to_failure = (distance_to(x, self.history.x[r]) for r in (passed, failed))
                share = to_failure.clip(min=SAME_MEASUREMENT_DISTANCE) / (to_pass + to_failure)
                log_p[:, index] = np.minimum(log_p[:, index], np.log(share))
        return log_p

    def predict(self, x: Array) -> Estimates:
        """Return the estimates at ``x`` ``(p, d)``, using any measurement at that very point."""
        mean, std = self.moments(x)
        measured, known, nugget = self._measurements_at(x)
        weight, tried_mean, tried_std = self._at_measurements(x, measured, known, nugget)
        is_tried, as_measured = ~np.isnan(measured), ~np.isnan(measured) & (weight == 0)
        mean, std = np.where(is_tried, tried_mean, mean), np.where(is_tried, tried_std, std)

        is_exact, k = std == 0, self.n_objectives
        nonzero_std = np.where(is_exact, 1.0, std)
        feasibility = np.exp(self.log_feasibility(x, mean, nonzero_std))
        feasibility = np.where(is_exact[:, k:], measured[:, k:] <= 0, feasibility)
        median, values, stds = self._truncated(mean, nonzero_std)
        values = np.where(as_measured, measured, values)
        values[:, k:] = self.history.constraints_as_reported(values[:, k:])
        mean, stds = np.where(as_measured, mean, median), np.where(is_exact, 0.0, stds)
        return Estimates(mean, std, values, stds, feasibility.prod(axis=1))

    def _at_measurements(
        self, x: Array, measured: Array, known: Array, nugget: Array
    ) -> tuple[Array, Array, Array]:
        """Return the weight ``w`` of the model, and the true value's latent mean and std.

        A measurement ``y`` differs from the smooth function, which is ``N(mu, s^2)``, by a variance
        ``D = known + nugget``. If a share ``w`` of that is noise, the true value has

            mean = y - w (y - mu),      variance = w^2 s^2 + w (1 - w) D.

        ``w`` is 1 if the nugget is noise, and ``known / D`` if it is detail. The mean is one of the
        two, and the variance is the expected squared error around it under both.
        """
        predicted, y = self.model.predict(x), self.latent(measured)
        residual, variance = y - predicted.latent_mean, predicted.latent_std**2
        total = known + nugget
        if_detail = known / total
        p_noise = np.array([noise.probability for noise in self.noises])
        # A row with a given error may have no share in the nugget.
        if_noise = np.where(nugget < self._nugget, if_detail, 1.0)
        weight = np.where(self._is_smoothed, if_noise, if_detail)
        w = np.stack([if_detail, if_noise])
        errors = w**2 * variance + w * (1 - w) * total + ((w - weight) * residual) ** 2
        squared_error = (1 - p_noise) * errors[0] + p_noise * errors[1]
        return weight, y - weight * residual, self._factors * np.sqrt(squared_error)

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
        """Return the raw measurements at ``x``, their known latent variances and their nuggets.

        Each is ``(p, M)``, and NaN where there is no measurement.
        """
        known, share = self.history.pooled.errors.latent_noise(self.measured, self.model.warp)
        fields = np.stack([self.measured, known, share * self._nugget])
        at_x = np.full((len(fields), len(x), len(self.noises)), np.nan)
        for output, column in enumerate(self.measured.T):
            if len(rows := np.flatnonzero(~np.isnan(column))):
                distance, nearest = KDTree(self.history.x[rows]).query(x)
                same = distance < SAME_MEASUREMENT_DISTANCE
                at_x[:, same, output] = fields[:, rows[nearest[same]], output]
        return at_x
