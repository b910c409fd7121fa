"""What may honestly be said about a point: the model's posterior, corrected by what is known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import log_ndtr
from scipy.stats import truncnorm

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._inspection.noise import Verdict, judge_noise
from optuna_mobo._inspection.validation import cross_validate
from optuna_mobo._inspection.value_ranges import possible_values
from optuna_mobo._models.predictive import Predictive
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._study.history import History
from optuna_mobo._tensors import Array

# The best of many predictions errs by more than a typical one, which is what validation measures.
_OPTIMISM = 1.25
_OUTLIER = 3.0  # deviations
_SAME = 1e-9
_TINY = 1e-12


class Estimates(NamedTuple):
    """Each field is ``(p, M)``, except the last."""

    mean: Array  # latent
    spread: Array  # latent
    values: Array  # raw medians
    stds: Array  # raw; twice this reaches both ends of the 95% interval
    feasibility: Array  # (p,)

    def take(self, rows: Array) -> "Estimates":
        return Estimates(*(field[rows] for field in self))


class Predictor:
    """Build and use it inside ``own_torch_state``."""

    def __init__(self, history: History, problem: Problem) -> None:
        self.history, self.problem, self.model = history, problem, problem.model
        self.n_objectives = history.n_objectives
        self.measured = history.measured
        self.latent, self.raw = self.model.warp.latent, self.model.warp.raw
        x, y = history.x, self.measured
        self.validations = cross_validate(self.model, x, self.latent(y))
        self.noises = judge_noise(self.model, x, y, self.model.options.deterministic)
        self.possible = possible_values(y, problem.floor)

    def to_raw_within_range(self, latent: Array) -> Array:
        """As ``raw``, but never impossible."""
        m = latent.shape[-1]
        return self.raw(latent).clip(self.possible.low[:m], self.possible.high[:m])

    def moments(self, x: Array) -> tuple[Array, Array]:
        """The latent mean and the corrected deviation ``(p, M)``, as if ``x`` were untried."""
        predicted = self.model.predict(x)
        variance = predicted.latent_std**2 + self._roughness
        return predicted.latent_mean, self._widening * np.sqrt(variance)

    def log_odds(self, x: Array, mean: Array, spread: Array) -> Array:
        """The log probability ``(p, C)`` that each constraint holds at untried ``x``."""
        k = self.n_objectives
        odds = log_ndtr(Predictive(mean, spread, self.model.warp, k).slack)
        # The edge may lie anywhere between a pass and a failure, but a smooth model puts it midway.
        for index, (passed, failed) in self._pass_or_fail.items():
            to_pass, to_failure = distance_to(x, passed), distance_to(x, failed)
            share = to_failure / np.maximum(to_pass + to_failure, _TINY)
            odds[:, index] = np.minimum(odds[:, index], np.log(share.clip(min=_TINY)))
        return odds

    def predict(self, x: Array) -> Estimates:
        mean, spread = self.moments(x)
        odds = self.log_odds(x, mean, spread)
        mean, values, stds = self._bounded(mean, spread)

        # Scatter may be detail rather than noise, so the interval reaches the measurement.
        known = self._measurements_at(x)
        stds = np.where(self._has(Verdict.SCATTERED), np.fmax(stds, abs(known - values) / 2), stds)

        # Unless noise shows, a measurement stands as it is.
        stands = ~np.isnan(known) & ~self.smoothed
        most = self._widening * [noise.most for noise in self.noises]
        mean = np.where(stands, self.latent(known), mean)
        spread = np.where(stands, np.where(self._has(Verdict.EXACT), 0.0, most), spread)
        values = np.where(stands, known, values)
        stds = np.where(stands, (self.raw(mean + spread) - self.raw(mean - spread)) / 2, stds)
        k = self.n_objectives
        feasibility = np.where(stands[:, k:], known[:, k:] <= 0, np.exp(odds)).prod(axis=1)
        return Estimates(mean, spread, values, stds, feasibility)

    def _bounded(self, mean: Array, spread: Array) -> tuple[Array, Array, Array]:
        """The latent and raw medians among the possible values, and the raw deviations."""
        low, high, whole = self.possible
        floor, ceiling = self.latent(np.array([low, high]))
        # Values pile up on a bound that some trial has reached; any other is only approached.
        reached = [(self.measured == bound).any(axis=0) | whole for bound in (low, high)]
        a, b = np.where(reached, [[-np.inf], [np.inf]], [floor, ceiling])
        shift = truncnorm.median((a - mean) / spread, (b - mean) / spread)
        median = (mean + spread * np.nan_to_num(shift)).clip(floor, ceiling)
        values = self.to_raw_within_range(median)
        values = np.where(whole, values.round(), values)

        # The bounds are guesses, so the interval still reaches where the model itself points.
        bottom = np.maximum(mean.clip(max=ceiling) - 2 * spread, (mean - spread).clip(max=floor))
        top = np.minimum(mean.clip(min=floor) + 2 * spread, (mean + spread).clip(min=ceiling))
        return median, values, np.maximum(self.raw(top) - values, values - self.raw(bottom)) / 2

    def _measurements_at(self, x: Array) -> Array:
        """``(p, M)``; NaN where there is none."""
        known = np.full((len(x), len(self.noises)), np.nan)
        for output, column in enumerate(self.measured.T):
            seen = ~np.isnan(column)
            if seen.any():
                distance, nearest = KDTree(self.history.x[seen]).query(x)
                known[:, output] = np.where(distance < _SAME, column[seen][nearest], np.nan)
        return known

    def _has(self, verdict: Verdict) -> Array:
        return np.array([noise.verdict is verdict for noise in self.noises])

    @cached_property
    def smoothed(self) -> Array:
        return self._has(Verdict.SCATTERED) | self._has(Verdict.NOISY)

    @cached_property
    def _widening(self) -> Array:
        """A noisy constraint's margin is wide already, and any more costs much of the front. So it
        gets no allowance for optimism, and one outlier in a far corner cannot double it."""
        is_constraint = np.arange(len(self.noises)) >= self.n_objectives
        return np.array(
            [
                each.understatement(_OUTLIER) if is_costly else _OPTIMISM * each.understatement()
                for each, is_costly in zip(
                    self.validations, self.smoothed & is_constraint, strict=True
                )
            ]
        )

    @cached_property
    def _roughness(self) -> Array:
        """What the fit calls noise, in an output without any, is detail that it cannot predict."""
        return np.where(self.smoothed, 0.0, self.model.noise_variance)

    @cached_property
    def _pass_or_fail(self) -> dict[int, tuple[Array, Array]]:
        """Where each constraint with only two values passed, and where it failed."""
        found = {}
        for index, column in enumerate(self.measured[:, self.n_objectives :].T):
            passed, failed = column <= 0, column > 0
            two_valued = len(np.unique(column[passed])) == len(np.unique(column[failed])) == 1
            if two_valued and passed.sum() + failed.sum() > 2:
                found[index] = self.history.x[passed], self.history.x[failed]
        return found
