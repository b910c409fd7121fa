"""What is known about each output's noise: would a second run of a trial give the same value?

The model's nugget does not answer that, since it is either noise or detail too fine for the kernel.
Only given standard errors and repeated trials can tell the two apart.
"""

import enum
from typing import NamedTuple

import numpy as np

from optuna_mobo._models.gp import NOISE_FLOOR
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._study.replicates import Pooled
from optuna_mobo._tensors import Array

# Variances are on the latent scale, where the measurements' own variance is 1.
_MAX_NEGLIGIBLE_VARIANCE = 1e-4  # a standard deviation of 1% of the output's; by hand
_MAX_COUNT_VARIANCE = 0.05  # what the steps of a noiseless count may look like; by hand


class NoiseVerdict(enum.Enum):
    EXACT = enum.auto()  # it is known that there is none
    GIVEN = enum.auto()  # every measurement has a standard error
    NOISY = enum.auto()  # repeated trials differ
    NEGLIGIBLE = enum.auto()  # none shows
    SCATTERED = enum.auto()  # there is noise, or else fine detail
    POSSIBLE = enum.auto()  # the trials are too few to rule it out


class Noise(NamedTuple):
    verdict: NoiseVerdict
    std: float  # of a typical measurement, on the latent scale
    probability: float  # that the nugget is noise, and not detail
    is_smoothed: bool  # whether the value that is shown for a trial treats the nugget as noise


def judge_noise(model: Surrogate, measured: Pooled, min_replicate_dof: int = 8) -> list[Noise]:
    """Return each output's noise. ``measured`` is NaN wherever a value is only forecast.

    Given errors, or ``min_replicate_dof`` repeats, account for all the noise. Without them the
    nugget is as likely to be noise as not, unless the output shows no sign of any.
    """
    variances, probabilities = model.nugget_posterior
    p_negligible = probabilities[variances <= _MAX_NEGLIGIBLE_VARIANCE].sum(axis=0)
    known, nugget_share = measured.errors.latent_noise(measured.y, model.warp)
    noises = []
    for output, nugget in enumerate(model.noise_variance):
        rows = ~np.isnan(measured.y[:, output]), output
        values, errors, n = measured.y[rows], *(field[rows] for field in measured.errors)
        n_repeats, probability = (n - 1).sum(), 0.5
        if measured.errors.is_given[rows].all():
            verdict, probability = NoiseVerdict.GIVEN if errors.any() else NoiseVerdict.EXACT, 0
        elif (errors[n > 1] > 1e-9 * np.ptp(values)).any():
            verdict = NoiseVerdict.NOISY
            probability = 0 if n_repeats >= min_replicate_dof else probability
        elif model.options.deterministic or n_repeats >= _ties_to_prove_exact(values):
            verdict, probability = NoiseVerdict.EXACT, 0
        elif len(values) > 3 and len(np.unique(values)) <= 2:  # Constant, or pass or fail.
            verdict, probability = NoiseVerdict.NEGLIGIBLE, 0.05
        elif nugget <= (_MAX_COUNT_VARIANCE if is_count(values) else _MAX_NEGLIGIBLE_VARIANCE):
            verdict = NoiseVerdict.NEGLIGIBLE
            # At the model's resolution, an interval would only clutter an objective's value.
            if nugget <= 100 * NOISE_FLOOR and output < model.n_objectives:
                probability = 0
        else:
            is_scattered = p_negligible[output] < 0.025
            verdict = NoiseVerdict.SCATTERED if is_scattered else NoiseVerdict.POSSIBLE
        is_smoothed = probability > 0 and verdict is not NoiseVerdict.NEGLIGIBLE
        is_smoothed &= not _has_a_plateau(values, is_constraint=output >= model.n_objectives)
        variance = known[rows] * n + (nugget * nugget_share[rows] if probability else 0)
        std = np.sqrt(variance.sum() / max(len(variance), 1))
        noises.append(Noise(verdict, std, probability, is_smoothed))
    return noises


def _has_a_plateau(values: Array, is_constraint: bool, tolerance: float = 1e-3) -> bool:
    """Return whether a tenth of the trials, and at least three, share the worst value.

    The step down from a plateau, such as the loss of a network that learned nothing, is fitted as
    noise. Smoothing would then hide the few good trials. A constraint that is clipped at zero has
    its plateau at its best value.
    """
    if len(values) == 0:
        return False
    ends = [values.max(), values.min()] if is_constraint else [values.max()]
    n_tied = (np.abs(values[:, None] - ends) <= tolerance * np.ptp(values)).sum(axis=0).max()
    return n_tied >= max(3, len(values) / 10)


def is_count(values: Array) -> bool:
    """Return whether there are three values or more, and all are whole numbers."""
    return len(values) > 2 and bool((values == values.round()).all())


def _ties_to_prove_exact(values: Array, on_a_grid: int = 3) -> int:
    """Return how many repeats must tie with their first run to show that there is no noise.

    One is enough for a continuous metric. Values that lie on a grid, such as an accuracy on 200
    questions, often tie by chance.
    """
    gaps = np.diff(np.unique(values))
    multiples = gaps * np.arange(1, 21)[:, None] / gaps.min(initial=np.inf)
    return on_a_grid if (np.abs(multiples - multiples.round()) < 0.01).all(axis=1).any() else 1
