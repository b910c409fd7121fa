"""Learn where trials give no value."""

import numpy as np

from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.surrogate import Options
from optuna_mobo._space.region import Violation, always_passes
from optuna_mobo._study.history import History
from optuna_mobo._study.status import Status
from optuna_mobo._study.thinning import shuffled
from optuna_mobo._tensors import Array, to_numpy

_MIN_FAILURES = 2  # One failure may be a random crash; its point is merely never repeated.
_MAX_ROWS = 200
_TOLERATED_RATE = 0.25
_ABOVE_USUAL = 0.1


def failure_risk(history: History, options: Options) -> Violation:
    """How far the predicted failure rate exceeds what is tolerated.

    The rate is a Gaussian process regression on 0 and 1. Random crashes show up in it as noise
    around a flat rate, so the tolerated rate is kept above the rate where trials have succeeded.
    """
    rows = np.flatnonzero(history.ended)
    if len(rows) > _MAX_ROWS:
        half = _MAX_ROWS // 2
        rows = np.concatenate([rows[shuffled(len(rows) - half)[:half]], rows[-half:]])
    x, lost = history.x[rows], history.having(Status.UNABLE)[rows]
    if lost.sum() < _MIN_FAILURES or lost.all():
        return always_passes
    model = fit_surrogate(x, lost[:, None].astype(float), 1, Options(options.device))
    success, failure = to_numpy(model.warp.latent(model.tensor(np.array([0.0, 1.0]))))[0]

    def rate(points: Array) -> Array:
        latent = to_numpy(model.posterior.mean(model.tensor(points)))[0, 0]
        return (latent - success) / (failure - success)

    tolerated = max(_TOLERATED_RATE, np.quantile(rate(x[~lost]), 0.75) + _ABOVE_USUAL)
    return lambda points: (rate(points) - tolerated).clip(min=0)
