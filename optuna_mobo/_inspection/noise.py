"""Would a second run of a trial give the same value?

The fitted noise cannot say. With few trials in many dimensions it stays at its prior, and it takes
the steps of a count for noise. So repeats decide where there are any, and otherwise the range of
noise levels that the likelihood allows.
"""

import enum
from typing import NamedTuple

import numpy as np

from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import Array

# Variances on the latent scale, where the measurements' own is 1.
_LEVELS = np.logspace(-7, 0.5, 31)
_ROUNDING = 1e-5  # a fit to a noiseless function may want this much
_NEGLIGIBLE = 1e-4
_STEPS_OF_A_COUNT = 0.05
_TIES, _APART = 3, 2.5  # a plateau's trials, and its distance from other values in usual gaps
_PLAUSIBLE = 2.0  # nats below the likeliest level: about a 95% interval


class Verdict(enum.Enum):
    EXACT = enum.auto()
    UNDETECTED = enum.auto()  # there may be none, so measurements stand
    SCATTERED = enum.auto()  # noise, or detail too fine for the model
    NOISY = enum.auto()  # repeats differ


class Noise(NamedTuple):
    verdict: Verdict
    likeliest: float  # a latent standard deviation
    most: float  # the largest plausible one


def judge_noise(model: Surrogate, x: Array, y: Array, deterministic: bool) -> list[Noise]:
    """Each output's noise, from its raw measurements ``y`` ``(rows, M)``, NaN where missing."""
    found = []
    for output, column in enumerate(y.T):
        likelihood = model.noise_log_likelihood(output, _LEVELS)
        least, most = _LEVELS[likelihood >= likelihood.max() - _PLAUSIBLE][[0, -1]]
        seen = ~np.isnan(column)
        agree = _repeats_agree(x[seen], column[seen])
        if agree is not None:
            verdict = Verdict.EXACT if agree else Verdict.NOISY
        elif deterministic or _is_stepped(column[seen], least):
            verdict = Verdict.EXACT
        elif least > _ROUNDING:
            verdict = Verdict.UNDETECTED if _has_a_plateau(column[seen]) else Verdict.SCATTERED
        else:
            verdict = Verdict.EXACT if most <= _NEGLIGIBLE else Verdict.UNDETECTED
        found.append(Noise(verdict, _LEVELS[likelihood.argmax()] ** 0.5, most**0.5))
    return found


def is_count(values: Array) -> bool:
    return len(values) > 2 and bool((values == values.round()).all())


def _is_stepped(values: Array, least_noise: float) -> bool:
    """A constant, a pass or fail, or a count whose scatter is small."""
    n_distinct = len(np.unique(values))
    if n_distinct <= 2 < len(values) - 1:
        return True
    return is_count(values) and least_noise <= _STEPS_OF_A_COUNT


def _has_a_plateau(values: Array) -> bool:
    """Whether several trials share a value that stands apart from the rest, as noise would not.

    Ties among close values come from rounding, and a whole number may be a clip or a penalty.
    """
    distinct, counts = np.unique(values, return_counts=True)
    gaps = np.diff(distinct)
    if len(gaps) == 0:
        return False
    apart = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf]) > _APART * np.median(gaps)
    return bool((apart & (counts >= _TIES) & (distinct != distinct.round())).any())


def _repeats_agree(x: Array, values: Array) -> bool | None:
    """``None`` if no point was measured twice."""
    _, first, group = np.unique(x, axis=0, return_index=True, return_inverse=True)
    if len(first) == len(x):
        return None
    return bool(np.abs(values - values[first[group.ravel()]]).max() <= 1e-9 * np.ptp(values))
