"""Leave-one-out predictions.

With ``A = (k(X, X) + noise I)^-1`` and ``w = A (y - mean)``, leaving out row ``i`` gives

    residual_i = w_i / A_ii        variance_i = 1 / A_ii

(Rasmussen and Williams, 5.12). Hyperparameters that were fitted to all the rows flatter these: on
real searches they hide nearly all of the overconfidence, and they find patterns in pure noise. So
each row is predicted with hyperparameters that were fitted without its fifth of the rows.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from optuna_mobo._models.evidence import Hyperprior, matern_prior
from optuna_mobo._models.kernels import KernelFactory
from optuna_mobo._models.newton import find_mode
from optuna_mobo._models.posterior import Data, Posterior, Prior
from optuna_mobo._tensors import Array, to_numpy

_FOLDS = 5
_MANY_ROWS = 128  # beyond which a fifth of them barely moves the hyperparameters


class LeaveOneOut(NamedTuple):
    """One output's measurements on the latent scale, without rows that have extra noise."""

    x: Array  # (n, d)
    measured: Array  # (n,)
    predicted: Array  # (n,)
    std: Array  # (n,), of the measurement around the prediction


def leave_one_out(
    posterior: Posterior, hyperprior: Hyperprior, theta: Tensor, kernel: KernelFactory | None
) -> list[LeaveOneOut]:
    data = posterior.data
    fold = torch.arange(data.y.shape[-1], device=posterior.device) % _FOLDS
    refitted = Posterior.of(_priors_without_each_fold(data, hyperprior, theta, kernel, fold), data)
    own = fold.expand(1, *data.y.shape)
    precision = refitted.whitener.square().sum(-1).gather(0, own)[0]
    predicted = data.y - refitted.weights.gather(0, own)[0] / precision
    fields = [to_numpy(field) for field in (data.x, data.y, predicted, precision.rsqrt())]
    measured = to_numpy(data.seen & (data.extra_noise == 0))
    return [LeaveOneOut(*(f[output, rows] for f in fields)) for output, rows in enumerate(measured)]


def _priors_without_each_fold(
    data: Data, hyperprior: Hyperprior, theta: Tensor, kernel: KernelFactory | None, fold: Tensor
) -> Prior:
    """One draw of the hyperparameters for each fold, fitted to the other folds."""
    without = [data._replace(seen=data.seen & (fold != index)) for index in range(_FOLDS)]
    if kernel is not None:
        from optuna_mobo._models import botorch_route  # Slow to import.

        return botorch_route.module_prior(
            [botorch_route.fit_models(d, theta, hyperprior, kernel, [], True) for d in without]
        )

    # The full fit's mode may exist only thanks to the rows left out, so the prior competes with it.
    starts, effort = [theta, hyperprior.centre.expand_as(theta)], 20
    if len(fold) > _MANY_ROWS:
        starts, effort = [theta], 3
    batch = type(data)(*map(torch.cat, zip(*without * len(starts), strict=True)))
    start = torch.cat([each.repeat(_FOLDS, 1) for each in starts])
    modes = find_mode(start, batch, hyperprior, effort)
    size = _FOLDS * len(theta)
    best = modes.value.reshape(-1, size).argmax(0) * size + torch.arange(size, device=fold.device)
    return matern_prior(modes.theta[best].reshape(_FOLDS, *theta.shape))
