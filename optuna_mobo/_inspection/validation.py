"""Leave-one-out validation: how well a model predicts, and how overconfident it is."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri, stdtrit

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
    leverage: Array  # the weight of each measurement in its own fitted value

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

    def calibration_factor(self, familywise_error: float = 0.3) -> float:
        """Return the factor by which the model's standard deviations are widened.

            factor = max(1, rms(z)) * max(1, t_n(1 - familywise_error / N) / Phi^-1(0.95))

        The root mean square of the ``n`` leave-one-out z-scores corrects the error at a typical
        point. But a recommended point is chosen where the model is most optimistic, and a whole
        front can share that error. The fitted function can err in ``N`` independent ways, its
        effective degrees of freedom, so a 95% bound is widened by Bonferroni's correction.

        A fold that saw only a plateau states next to no uncertainty, so the ``std`` have a floor.
        """
        if (n := len(self.rows)) == 0:
            return 1.0
        z = (self.measured - self.predicted) / self.std.clip(min=np.median(self.std) / 3)
        simultaneous = stdtrit(n, 1 - familywise_error / max(self.leverage.sum(), 1.0))
        return float(max(1.0, np.sqrt(np.mean(z**2))) * max(1.0, simultaneous / ndtri(0.95)))


def cross_validate(model: Surrogate, x: Array, measured: Array) -> list[Validation]:
    """Return each output's validation, on the model's rows that are real measurements.

    ``measured`` ``(n, M)`` is latent, and NaN wherever a value is missing or only forecast. The
    model does not keep the history's row numbers, so its rows are matched by point and value.
    """
    validations = []
    for column, (inputs, y, *fields) in zip(measured.T, model.leave_one_out(), strict=True):
        rows = np.flatnonzero(~np.isnan(column))
        distance, nearest = KDTree(np.c_[x, column][rows]).query(np.c_[inputs, y])
        same = distance < SAME_MEASUREMENT_DISTANCE
        validations.append(Validation(rows[nearest[same]], *(f[same] for f in (y, *fields))))
    return validations
