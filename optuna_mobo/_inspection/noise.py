"""Decide whether each output is noisy: would a second run of a trial give the same value?

The fitted noise variance does not answer that. With few trials in many dimensions it stays at its
prior, and it mistakes the steps of an integer output for noise. So repeated trials decide where
there are any, and otherwise the range of noise variances that the likelihood allows.
"""

import enum
from typing import NamedTuple

import numpy as np

from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import Array

# Variances are on the latent scale, where the measurements' own variance is 1.
_VARIANCE_GRID = np.logspace(-7, 0.5, 31)  # from nearly noiseless to pure noise; by hand
_MAX_NUMERICAL_VARIANCE = 1e-5  # what a fit to a noiseless function may still need; by hand
_MAX_NEGLIGIBLE_VARIANCE = 1e-4  # a standard deviation of 1% of the output's; by hand
_MAX_INTEGER_STEP_VARIANCE = 0.05  # what the steps of a noiseless count may look like; by hand
_MAX_LOG_LIKELIHOOD_DROP = 2.0  # derived: about a 95% likelihood interval, from 1.96² / 2


class NoiseVerdict(enum.Enum):
    EXACT = enum.auto()  # there is no noise
    UNDETECTED = enum.auto()  # there may be none, so measurements are shown as they are
    SCATTERED = enum.auto()  # noise, or detail too fine for the model
    NOISY = enum.auto()  # repeated trials differ


class Noise(NamedTuple):
    """One output's noise, on the latent scale."""

    verdict: NoiseVerdict
    std: float  # by maximum likelihood
    max_std: float  # the upper end of the likelihood interval


def judge_noise(model: Surrogate, x: Array, y: Array, deterministic: bool) -> list[Noise]:
    """Return each output's noise, from its raw measurements ``y`` ``(n, M)``, NaN where missing."""
    noises = []
    for output, column in enumerate(y.T):
        log_likelihood = model.noise_log_likelihood(output, _VARIANCE_GRID)
        is_plausible = log_likelihood >= log_likelihood.max() - _MAX_LOG_LIKELIHOOD_DROP
        lower, upper = _VARIANCE_GRID[is_plausible][[0, -1]]
        is_measured = ~np.isnan(column)
        values = column[is_measured]
        if (agree := _repeats_agree(x[is_measured], values)) is not None:
            verdict = NoiseVerdict.EXACT if agree else NoiseVerdict.NOISY
        elif deterministic or _is_step_function(values, lower):
            verdict = NoiseVerdict.EXACT
        elif lower > _MAX_NUMERICAL_VARIANCE:
            verdict = NoiseVerdict.UNDETECTED if _has_a_plateau(values) else NoiseVerdict.SCATTERED
        else:
            is_negligible = upper <= _MAX_NEGLIGIBLE_VARIANCE
            verdict = NoiseVerdict.EXACT if is_negligible else NoiseVerdict.UNDETECTED
        noises.append(Noise(verdict, _VARIANCE_GRID[log_likelihood.argmax()] ** 0.5, upper**0.5))
    return noises


def is_count(values: Array) -> bool:
    """Return whether there are three values or more, and all are whole numbers."""
    return len(values) > 2 and bool((values == values.round()).all())


def _is_step_function(values: Array, min_noise_variance: float) -> bool:
    """Return whether an output is constant, pass or fail, or a count with little scatter."""
    if len(values) > 3 and len(np.unique(values)) <= 2:
        return True
    return is_count(values) and min_noise_variance <= _MAX_INTEGER_STEP_VARIANCE


def _has_a_plateau(values: Array, min_ties: int = 3, min_gap_ratio: float = 2.5) -> bool:
    """Return whether several trials share an isolated value, which noise would not give.

    A value is isolated if its neighbours are ``min_gap_ratio`` median gaps away. Ties among close
    values come from rounding, and a whole number may be a clipped value or a penalty, so neither
    counts.
    """
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.diff(distinct)
    if len(gaps) == 0:
        return False
    nearest_gap = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    isolated = nearest_gap > min_gap_ratio * np.median(gaps)
    return bool((isolated & (counts >= min_ties) & (distinct != distinct.round())).any())


def _repeats_agree(x: Array, values: Array) -> bool | None:
    """Return whether repeats of a point agree up to rounding, or ``None`` if there are none."""
    _, first, group = np.unique(x, axis=0, return_index=True, return_inverse=True)
    if len(first) == len(x):
        return None
    return bool(np.abs(values - values[first[group.ravel()]]).max() <= 1e-9 * np.ptp(values))
