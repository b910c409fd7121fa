"""Which parameters drive each output."""

import numpy as np

from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._tensors import Array

_POINTS = 512


def parameter_importances(predictor: Predictor) -> Array:
    """Each parameter's share ``(parameters, M)`` of the total effects on the latent mean.

    A total effect is the mean squared change when that parameter alone is drawn again (Jansen,
    1999), so it includes the parameter's interactions.
    """
    model, domain = predictor.model, predictor.history.domain
    rng = np.random.default_rng(0)
    first, second = rng.random((2, _POINTS, len(domain.axes)))

    def mean(uniform: Array) -> Array:
        return model.warp.latent(model.median(domain.from_uniform(uniform))).T

    base, alone = mean(first), np.eye(len(domain.axes), dtype=bool)
    changes = (mean(np.where(redrawn, second, first)) - base for redrawn in alone)
    effects = np.array([np.mean(change**2, axis=1) for change in changes])
    return effects / effects.sum(axis=0).clip(min=np.finfo(float).tiny)
