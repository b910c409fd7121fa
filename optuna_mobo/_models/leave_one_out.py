"""Leave-one-out predictions.

With ``A = (k(X, X) + noise I)^-1`` and ``w = A (y - mean)``, leaving out row ``i`` gives

    residual_i = w_i / A_ii        variance_i = 1 / A_ii

(Rasmussen and Williams, 5.12). These are too optimistic if the hyperparameters were fitted to all
the rows: on real searches that hides nearly all of the overconfidence, and finds patterns in pure
noise. So each row is predicted with hyperparameters that were fitted without its fold.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from optuna_mobo._models.gp import GPModel, Options
from optuna_mobo._models.optimise import Effort, find_mode
from optuna_mobo._models.posterior import Data, Posterior
from optuna_mobo._models.warps import WarpedData
from optuna_mobo._tensors import Array, to_numpy

_N_FOLDS = 5  # the usual number in cross-validation
_MAX_ROWS_FOR_RESTART = 128  # with more, one fold barely moves the hyperparameters; a guess


class LeaveOneOut(NamedTuple):
    """One output's observations on the latent scale, each beside its prediction."""

    x: Array  # (n, d)
    measured: Array  # (n,)
    predicted: Array  # (n,)
    std: Array  # (n,), of the measurement around the prediction
    leverage: Array  # (n,), the weight of each observation in its own fitted value


def leave_one_out(posterior: Posterior, theta: Array) -> list[LeaveOneOut]:
    """Return each output's leave-one-out predictions. ``theta`` is the fit to all the rows."""
    data = posterior.data
    fold = torch.arange(data.y.shape[-1], device=posterior.device) % _N_FOLDS
    options = posterior.model.options
    model = GPModel((_N_FOLDS, len(theta)), data.x.shape[-1], options)
    refitted = Posterior.of(model.load(_fit_without_each_fold(options, data, theta, fold)), data)
    fold_of_row = fold.expand(1, *data.y.shape)
    precision = refitted.whitener.square().sum(-1).gather(0, fold_of_row)[0]
    predicted = data.y - refitted.weights.gather(0, fold_of_row)[0] / precision
    leverage = 1 - (data.row_noise(posterior.model.noise) * posterior.whitener.square().sum(-1))[0]
    fields = [to_numpy(field) for field in (data.x, data.y, predicted, precision.rsqrt(), leverage)]
    seen = to_numpy(data.seen)
    return [LeaveOneOut(*(f[output, rows] for f in fields)) for output, rows in enumerate(seen)]


def _fit_without_each_fold(options: Options, data: Data, theta: Array, fold: Tensor) -> Array:
    """Return a ``theta`` for each fold and output, fitted to the other folds under a fixed warp.

    The full fit's mode may exist only because of the rows that are left out, so the prior's mean is
    a second starting point.
    """
    model = GPModel((1, _N_FOLDS * len(theta)), data.x.shape[-1], options)
    starts, effort = [np.tile(theta, (_N_FOLDS, 1)), model.as_rows()], Effort.RESTART
    if len(fold) > _MAX_ROWS_FOR_RESTART:
        starts, effort = starts[:1], Effort.REFINE
    elif not model.has_default_kernel:  # Autograd is too slow for both.
        starts = starts[1:]
    training_sets = [data._replace(seen=data.seen & (fold != index)) for index in range(_N_FOLDS)]
    batch = Data(*map(torch.cat, zip(*training_sets, strict=True)))
    y = to_numpy(batch.y)

    def fixed_warp(skew: Array, rows: Array) -> WarpedData:
        latent, zeros = y[rows % len(y)], np.zeros(len(rows))
        return WarpedData(latent, np.zeros_like(latent), zeros, zeros)

    return find_mode(model, batch, starts, effort, fixed_warp).theta
