"""From observations to a surrogate: fit the warps and the hyperparameters together."""

import math

import numpy as np
from numpy.typing import ArrayLike

from optuna_mobo._errors import NumericalError
from optuna_mobo._models.gp import KERNEL, NOISE, SKEW, GPModel, Options
from optuna_mobo._models.measurement_noise import StandardErrors
from optuna_mobo._models.optimise import Effort, find_mode
from optuna_mobo._models.posterior import Data, Posterior
from optuna_mobo._models.prior_means import Trend, evaluate_means, fit_weights
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._models.warps import WarpedData, WarpFamily
from optuna_mobo._tensors import Array, to_numpy, to_tensor


def pad(x: Array, y: Array, extra_noise: ArrayLike = 0.0, share: ArrayLike = 1.0) -> list[Array]:
    """Return the fields of ``Data`` for ``y`` ``(rows, M)``, in which NaN is unobserved."""
    seen = ~np.isnan(y)
    rows = np.argsort(~seen.T, axis=1, kind="stable")[:, : max(1, seen.sum(0).max())]
    fields = np.nan_to_num(y), seen, np.where(seen, extra_noise, 0.0), np.where(seen, share, 1.0)
    return [x[rows], *(np.take_along_axis(field.T, rows, 1) for field in fields)]


def fit_surrogate(
    x: Array,
    y: Array,
    n_objectives: int,
    options: Options,
    warm: Array | None = None,
    effort: Effort = Effort.RESTART,
    extra_noise: Array | float = 0.0,
    errors: StandardErrors | None = None,
) -> Surrogate:
    """Return a model of every column of ``y`` ``(rows, M)``, raw and NaN where unobserved.

    ``warm`` is the ``theta`` of an earlier fit to the same inputs and outputs. ``extra_noise``
    ``(rows, M)`` is for values that are less certain than a measurement, as a share of their
    output's latent variance. Any prior means get their weights before and after the fit.

    Known ``errors`` are converted to the latent scale with the warp that the fit starts from, and
    again with the fitted one. So a fit that has no warm start is refined once more.
    """
    m, effort = y.shape[1], Effort.RESTART if warm is None else effort
    model, fields = GPModel((1, m), x.shape[1], options, n_objectives), pad(x, y, extra_noise)
    family = WarpFamily.of(fields[1], fields[2], n_objectives)
    starts = _starting_points(model, warm, effort)
    if errors is not None and np.isnan(errors.values).all():
        errors = None
    elif errors is not None:
        known, share = errors.latent_noise(y, family.warp(starts[0][:, SKEW]))
        fields = pad(x, y, extra_noise + known, share)
    data = Data(*(to_tensor(field, options.device) for field in fields))

    def fit_trend(theta: Array) -> tuple[Trend | None, Array]:
        """Return the weighted prior means that fit best under ``theta``, and their values."""
        if not options.prior_means:
            return None, np.zeros_like(family.u)
        latent = data._replace(y=to_tensor(family.warp_data(theta[:, SKEW]).y, options.device))
        means = evaluate_means(options.prior_means, data.x)[0]
        weights = fit_weights(options.prior_means, means, latent, model.load(theta))
        values = (means * weights[:, None]).sum(-1) * data.seen
        return Trend(options.prior_means, weights), to_numpy(values)

    trend_at_starts = np.vstack([fit_trend(start)[1] for start in starts])

    def warp_data(skew: Array, rows: Array) -> WarpedData:
        warped = family.take(rows % m).warp_data(skew)
        return warped._replace(y=warped.y - trend_at_starts[rows])

    mode = find_mode(model, data, starts, effort, warp_data)
    if effort != Effort.KEEP and not np.isfinite(mode.log_density).all():
        raise NumericalError("the marginal likelihood is not finite")

    skew, error_variance = mode.theta[:, SKEW], np.zeros(m)
    if errors is not None:
        if warm is None:
            arguments = x, y, n_objectives, options, mode.theta, Effort.REFINE, extra_noise
            return fit_surrogate(*arguments, errors)
        known, share = errors.latent_noise(y, family.warp(skew))
        data = Data(*(to_tensor(f, options.device) for f in pad(x, y, extra_noise + known, share)))
        of_one_run = np.ma.masked_array(known * errors.n_replicates, np.isnan(y))
        error_variance = np.ma.median(of_one_run, axis=0).filled(0)
    trend, trend_values = fit_trend(mode.theta)
    data = data._replace(y=to_tensor(family.warp_data(skew).y - trend_values, options.device))
    posterior = Posterior.of(model.load(mode.theta).requires_grad_(False), data, trend)
    return Surrogate(posterior, family.warp(skew), n_objectives, mode, error_variance)


def _starting_points(model: GPModel, warm: Array | None, effort: Effort) -> list[Array]:
    """Return the values of ``theta`` ``(M, P)`` that a fit starts from.

    A fit from the prior's mean mistakes a fine ripple for noise, so one start has short length
    scales and almost no noise.
    """
    if warm is not None and effort != Effort.RESTART:
        return [warm]
    prior_mean = model.as_rows()
    if not model.has_default_kernel:  # Autograd is too slow for more than one.
        return [prior_mean]
    rough = prior_mean.copy()
    rough[:, NOISE] = math.log(1e-6)
    rough[:, KERNEL] -= math.log(4)
    return [prior_mean, rough] if warm is None else [warm, prior_mean, rough]
