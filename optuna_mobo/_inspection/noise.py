"""What is known about each output's noise: would a second run of a trial give the same value?

The model's nugget does not answer that, since it is either noise or detail too fine for the kernel.
Only given standard errors and repeated trials can tell the two apart.
"""

import enum
from typing import NamedTuple

import numpy as np

from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._study.replicates import Pooled
from optuna_mobo._tensors import Array

# Variances are on the latent scale, where the measurements' own variance is 1.
_MAX_NEGLIGIBLE_VARIANCE = 1e-4  # a standard deviation of 1% of the output's; by hand
_MAX_INTEGER_STEP_VARIANCE = 0.05  # what the steps of a noiseless count may look like; by hand


class NoiseVerdict(enum.Enum):
    EXACT = enum.auto()  # it is known that there is none
    GIVEN = enum.auto()  # every measurement has a standard error
    NOISY = enum.auto()  # repeated trials differ
    NEGLIGIBLE = enum.auto()  # any noise is too small to be worth smoothing
    SCATTERED = enum.auto()  # there is noise, or else fine detail
    POSSIBLE = enum.auto()  # the trials are too few to rule it out


class Noise(NamedTuple):
    verdict: NoiseVerdict
    std: float  # of a typical measurement, on the latent scale

    @property
    def is_known(self) -> bool:
        """Whether the nugget is known to be detail, and not noise."""
        return self.verdict in (NoiseVerdict.EXACT, NoiseVerdict.GIVEN)

    @property
    def is_smoothed(self) -> bool:
        """Whether the value shown for a trial treats the nugget as noise."""
        return not self.is_known and self.verdict is not NoiseVerdict.NEGLIGIBLE


def judge_noise(model: Surrogate, measured: Pooled) -> list[Noise]:
    """Return each output's noise. ``measured`` is NaN wherever a value is only forecast."""
    variances, probabilities = model.nugget_posterior
    known, nugget_share = measured.errors.latent_noise(measured.y, model.warp)
    noises = []
    for output, nugget in enumerate(model.noise_variance):
        rows = ~np.isnan(measured.y[:, output]), output
        values, errors, n = measured.y[rows], *(field[rows] for field in measured.errors)
        is_given = measured.errors.is_given[rows]
        p_negligible = probabilities[variances <= _MAX_NEGLIGIBLE_VARIANCE, output].sum()
        limit = _MAX_INTEGER_STEP_VARIANCE if is_count(values) else _MAX_NEGLIGIBLE_VARIANCE
        if is_given.all():
            verdict = NoiseVerdict.GIVEN if errors.any() else NoiseVerdict.EXACT
        elif (errors[n > 1] > 1e-9 * np.ptp(values)).any():
            verdict = NoiseVerdict.NOISY
        elif model.options.deterministic or (n - 1).sum() >= _ties_to_prove_exact(values):
            verdict = NoiseVerdict.EXACT
        elif nugget <= limit:
            verdict = NoiseVerdict.NEGLIGIBLE
        else:
            verdict = NoiseVerdict.SCATTERED if p_negligible < 0.025 else NoiseVerdict.POSSIBLE
        variance = known[rows] * n + (0 if is_given.all() else nugget * nugget_share[rows])
        noises.append(Noise(verdict, np.sqrt(variance.sum() / max(len(variance), 1))))
    return noises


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
