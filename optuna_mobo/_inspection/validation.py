"""Leave-one-out validation: how well a model predicts, and how overconfident it is."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import Array

SAME_MEASUREMENT_DISTANCE = 1e-9  # points this close differ only by rounding; by hand
_CHANCE_R2_TIMES_ROWS = 6.0  # pure noise in n rows seldom reaches an R² of this over n; by hand
_R2_THRESHOLD_BOUNDS = (0.15, 0.9)  # of the R² from which an output is predictable; by hand


class Validation(NamedTuple):
    """One output's measurements on the latent scale, each beside its prediction from the rest."""

    rows: Array  # of the history
    measured: Array
    predicted: Array
    std: Array  # of the measurement around the prediction, as the model states it

    @property
    def r2(self) -> float:
        """The leave-one-out R², or NaN if the measurements do not vary."""
        if len(self.rows) < 2 or np.ptp(self.measured) == 0:
            return np.nan
        return float(1 - np.mean((self.measured - self.predicted) ** 2) / self.measured.var())

    @property
    def is_unpredictable(self) -> bool:
        """Whether the model does no better than chance would. A constant is predictable."""
        n = len(self.rows)
        return n < 2 or self.r2 < np.clip(_CHANCE_R2_TIMES_ROWS / n, *_R2_THRESHOLD_BOUNDS)

    @property
    def needs_more_trials(self) -> bool:
        """Whether the R² is fair, but on so few rows that chance could have produced it."""
        return self.is_unpredictable and self.r2 >= _R2_THRESHOLD_BOUNDS[0]

    def calibration_factor(self, max_z: float = np.inf) -> float:
        """Return the factor, at least 1, by which the errors exceed the model's ``std``.

        It is the root mean square of the z-scores, each clipped to ``max_z``.
        """
        squares = ((self.measured - self.predicted) / self.std).clip(-max_z, max_z) ** 2
        return max(1.0, float(np.sqrt(squares.sum() / max(len(squares), 1))))


def cross_validate(model: Surrogate, x: Array, measured: Array) -> list[Validation]:
    """Return each output's validation, on the model's rows that are real measurements.

    ``measured`` ``(n, M)`` is latent, and NaN wherever a value is missing or only forecast. The
    model does not keep the history's row numbers, so its rows are matched by point and value.
    """
    validations = []
    for column, (inputs, y, mean, std) in zip(measured.T, model.leave_one_out(), strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        distance, nearest = KDTree(np.c_[x, column][rows]).query(np.c_[inputs, y])
        same = distance < SAME_MEASUREMENT_DISTANCE
        validations.append(Validation(rows[nearest[same]], y[same], mean[same], std[same]))
    return validations
