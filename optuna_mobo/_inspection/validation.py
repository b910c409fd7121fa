"""How well a model predicts its measurements, and how far it understates its errors."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import Array

# Pure noise reaches a positive R² by chance, the more easily the fewer rows there are.
_LEAST_R2, _CHANCE_R2_TIMES_ROWS, _SURE_R2 = 0.15, 6.0, 0.9


class Validation(NamedTuple):
    """One output's measurements on the latent scale, each beside its prediction from the rest."""

    rows: Array  # of the history
    measured: Array
    predicted: Array
    std: Array  # of the measurement around the prediction, as the model states it

    @property
    def r2(self) -> float:
        """NaN if the measurements do not vary."""
        if len(self.rows) < 2 or np.ptp(self.measured) == 0:
            return np.nan
        return float(1 - np.mean((self.measured - self.predicted) ** 2) / self.measured.var())

    @property
    def is_unpredictable(self) -> bool:
        """Whether the model does no better than chance would. A constant is predictable."""
        n = len(self.rows)
        return n < 2 or self.r2 < np.clip(_CHANCE_R2_TIMES_ROWS / n, _LEAST_R2, _SURE_R2)

    @property
    def is_unproven(self) -> bool:
        """Whether it does well enough, but on so few rows that chance could have done it."""
        return self.is_unpredictable and self.r2 >= _LEAST_R2

    def understatement(self, cap: float = np.inf) -> float:
        """The factor, at least 1, by which the errors exceed the stated deviations.

        No error counts for more than ``cap`` deviations.
        """
        squares = ((self.measured - self.predicted) / self.std).clip(-cap, cap) ** 2
        return max(1.0, float(np.sqrt(squares.sum() / max(len(squares), 1))))


def cross_validate(model: Surrogate, x: Array, measured: Array) -> list[Validation]:
    """Validate each output on the rows that the model holds and ``measured`` has.

    ``measured`` ``(rows, M)`` is latent, and NaN wherever a value is missing or is a guess.
    """
    found = []
    for column, (at, y, predicted, std) in zip(measured.T, model.leave_one_out(), strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        distance, nearest = KDTree(np.c_[x, column][rows]).query(np.c_[at, y])
        same = distance < 1e-9
        found.append(Validation(rows[nearest[same]], y[same], predicted[same], std[same]))
    return found
