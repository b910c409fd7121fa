"""Leave-one-out predictions.

With ``A = (k(X, X) + noise I)^-1`` and ``w = A (y - mean)``, leaving out row ``i`` gives

    residual_i = w_i / A_ii        variance_i = 1 / A_ii

(Rasmussen and Williams, 5.12). Hyperparameters that were fitted to all the rows flatter these: on
real searches they hide nearly all of the overconfidence, and they find patterns in pure noise. So
each row is predicted with hyperparameters that were fitted without its fifth of the rows.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from optuna_mobo._models.gp import GPModel, Options
from optuna_mobo._models.optimise import Effort, find_mode
from optuna_mobo._models.posterior import Data, Posterior
from optuna_mobo._models.warps import Targets
from optuna_mobo._tensors import Array, to_numpy

_FOLDS = 5
_MANY_ROWS = 128  # beyond which a fifth of them barely moves the hyperparameters


class LeaveOneOut(NamedTuple):
    """One output's measurements on the latent scale, without rows that have extra noise."""

    x: Array  # (n, d)
    measured: Array  # (n,)
    predicted: Array  # (n,)
    std: Array  # (n,), of the measurement around the prediction


def leave_one_out(posterior: Posterior, theta: Array) -> list[LeaveOneOut]:
    data = posterior.data
    fold = torch.arange(data.y.shape[-1], device=posterior.device) % _FOLDS
    options = posterior.model.options
    model = GPModel((_FOLDS, len(theta)), data.x.shape[-1], options)
    refitted = Posterior.of(model.load(_fit_without_each_fold(options, data, theta, fold)), data)
    own = fold.expand(1, *data.y.shape)
    precision = refitted.whitener.square().sum(-1).gather(0, own)[0]
    predicted = data.y - refitted.weights.gather(0, own)[0] / precision
    fields = [to_numpy(field) for field in (data.x, data.y, predicted, precision.rsqrt())]
    measured = to_numpy(data.seen & (data.extra_noise == 0))
    return [LeaveOneOut(*(f[output, rows] for f in fields)) for output, rows in enumerate(measured)]


def _fit_without_each_fold(options: Options, data: Data, theta: Array, fold: Tensor) -> Array:
    """Return a ``theta`` for each fold and output, fitted to the other folds under a fixed warp."""
    size = _FOLDS * len(theta)
    model = GPModel((1, size), data.x.shape[-1], options)
    # The full fit's mode may exist only thanks to the rows left out, so the prior competes with it.
    starts, effort = [np.tile(theta, (_FOLDS, 1)), model.as_rows()], Effort.RESTART
    if len(fold) > _MANY_ROWS:
        starts, effort = starts[:1], Effort.REFINE
    elif not model.has_default_kernel:  # Autograd is too slow for both.
        starts = starts[1:]
    without = [data._replace(seen=data.seen & (fold != index)) for index in range(_FOLDS)]
    batch = Data(*map(torch.cat, zip(*without * len(starts), strict=True)))
    y, zeros = to_numpy(batch.y), np.zeros(len(batch.y))

    def targets_of(skew: Array, rows: Array) -> Targets:
        return Targets(y[rows], np.zeros_like(y[rows]), zeros[rows], zeros[rows])

    modes = find_mode(model, batch, np.vstack(starts), effort, targets_of)
    return modes.theta[modes.value.reshape(-1, size).argmax(axis=0) * size + np.arange(size)]
