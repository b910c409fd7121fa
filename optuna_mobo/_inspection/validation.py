"""Leave-one-out predictions: how well a model predicts, and how far it understates its errors.

With ``A = (k(X, X) + noise I)^-1`` and ``w = A (y - mean)``, leaving out row ``i`` gives

    residual_i = w_i / A_ii        variance_i = 1 / A_ii

(Rasmussen and Williams, 5.12). Hyperparameters that were fitted to all the rows flatter these: on
real searches they hide nearly all of the overconfidence, and they find patterns in pure noise. So
each row is predicted with hyperparameters that were fitted without its fifth of the rows.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree

from optuna_mobo._models.evidence import matern_prior
from optuna_mobo._models.fitting import Effort
from optuna_mobo._models.newton import find_mode
from optuna_mobo._models.posterior import Posterior, Prior
from optuna_mobo._models.surrogate import KernelFactory, Surrogate
from optuna_mobo._tensors import Array, to_numpy

_FOLDS = 5
_MANY_ROWS = 128  # beyond which a fifth of them barely moves the hyperparameters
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


def cross_validate(
    model: Surrogate, kernel: KernelFactory | None, x: Array, measured: Array
) -> list[Validation]:
    """Validate each output on the rows that the model holds and ``measured`` has.

    ``measured`` ``(rows, M)`` is latent, and NaN wherever a value is missing or is a guess.
    """
    data = model.posterior.data
    fold = torch.arange(data.y.shape[-1], device=model.device) % _FOLDS
    refitted = Posterior.of(_priors_without_each_fold(model, kernel, fold), data)
    own = fold.expand(1, *data.y.shape)
    precision = refitted.whitener.square().sum(-1).gather(0, own)[0]
    residual = refitted.weights.gather(0, own)[0] / precision

    found = []
    for output, column in enumerate(measured.T):
        held = data.seen[output] & (data.extra_noise[output] == 0)
        at, y, off, std = (
            to_numpy(field[output, held]) for field in (data.x, data.y, residual, precision.rsqrt())
        )
        rows = np.flatnonzero(~np.isnan(column))
        distance, nearest = KDTree(np.c_[x, column][rows]).query(np.c_[at, y])
        same = distance < 1e-9
        found.append(Validation(rows[nearest[same]], y[same], (y - off)[same], std[same]))
    return found


def _priors_without_each_fold(
    model: Surrogate, kernel: KernelFactory | None, fold: torch.Tensor
) -> Prior:
    """One draw of the hyperparameters for each fold, fitted to the other folds."""
    data, hyperprior, theta = model.posterior.data, model.hyperprior, model.mode.theta
    without = [data._replace(seen=data.seen & (fold != index)) for index in range(_FOLDS)]
    if kernel is not None:
        from optuna_mobo._models import botorch_route  # Slow to import.

        return botorch_route.module_prior(
            [botorch_route.fit_models(d, theta, hyperprior, kernel, [], True) for d in without]
        )

    # The full fit's mode may exist only thanks to the rows left out, so the prior competes with it.
    starts, effort = [theta, hyperprior.centre.expand_as(theta)], Effort.RESTART
    if len(fold) > _MANY_ROWS:
        starts, effort = [theta], Effort.REFINE
    batch = type(data)(*map(torch.cat, zip(*without * len(starts), strict=True)))
    start = torch.cat([each.repeat(_FOLDS, 1) for each in starts])
    modes = find_mode(start, batch, hyperprior, effort)
    size = _FOLDS * len(theta)
    best = modes.value.reshape(-1, size).argmax(0) * size + torch.arange(size, device=fold.device)
    return matern_prior(modes.theta[best].reshape(_FOLDS, *theta.shape))
