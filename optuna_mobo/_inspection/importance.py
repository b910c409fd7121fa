"""The parameters' importances: Sobol total effects on each model's posterior mean."""

import numpy as np

from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._tensors import Array


def parameter_importances(predictor: Predictor, n_samples: int = 512) -> Array:
    """Return each parameter's share ``(parameters, M)`` of the total effects on the mean.

    A total effect is the mean squared change in the latent mean when that parameter alone is drawn
    again (Jansen, 1999), so it includes the parameter's interactions.
    """
    model, domain = predictor.model, predictor.history.structure.domain
    rng = np.random.default_rng(0)
    first, second = rng.random((2, n_samples, len(domain.axes)))

    def mean(uniform: Array) -> Array:
        return model.warp.latent(model.median(domain.from_uniform(uniform))).T

    base, one_at_a_time = mean(first), np.eye(len(domain.axes), dtype=bool)
    changes = (mean(np.where(redrawn, second, first)) - base for redrawn in one_at_a_time)
    effects = np.array([np.mean(change**2, axis=1) for change in changes])
    return effects / effects.sum(axis=0).clip(min=np.finfo(float).tiny)
