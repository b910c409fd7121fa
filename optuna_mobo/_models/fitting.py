"""From observations to a surrogate: choose the warps and the hyperparameters."""

import enum
import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from optuna_mobo._errors import NumericalError
from optuna_mobo._models.evidence import hyperprior, log_evidence, matern_prior, rough_start
from optuna_mobo._models.newton import Mode, find_mode
from optuna_mobo._models.posterior import Data, Posterior
from optuna_mobo._models.prior_means import Trend, evaluate_means, fit_weights, less_trend
from optuna_mobo._models.slice_sampling import slice_sample
from optuna_mobo._models.surrogate import Options, Surrogate, WarmStart
from optuna_mobo._models.warps import N_CANDIDATES, Warp, candidate_warps
from optuna_mobo._tensors import Array, Rng, cholesky, identity_like, to_numpy, to_tensor

_WARP_MARGIN, _WARP_MARGIN_PER_ROW = 3.0, 0.2  # nats by which a bent warp must beat the linear one
_MIN_ROWS_TO_WARP = 4
_UNWARPED_STEPS = 8
_SLICE_STEPS_PER_PARAMETER = 3
_MAX_SLICE_STEPS = 60


class Effort(enum.IntEnum):
    """How far to go from a warm start, as a number of Newton steps."""

    KEEP = 0
    REFINE = 3
    RESTART = 20  # Also from the prior, under every warp, in case the last mode was a minor one.


def pad(x: Array, y: Array, device: torch.device, extra_noise: Array | None = None) -> Data:
    """Gather each column of ``y`` ``(rows, M)`` with its own rows; NaN is unobserved."""
    seen = ~np.isnan(y.T)
    rows = np.argsort(~seen, axis=1, kind="stable")[:, : max(1, seen.sum(1).max())]
    columns = (
        np.nan_to_num(y.T),
        seen,
        np.where(seen, 0.0 if extra_noise is None else extra_noise.T, 0.0),
    )
    fields = x[rows], *(np.take_along_axis(column, rows, 1) for column in columns)
    return Data(*(to_tensor(field, device) for field in fields))


def _warp(raw: Data, fields: Array, bent: Array) -> tuple[Data, Warp, Tensor]:
    """Latent data, its warps, and what they add to the log posterior density."""
    warp, y, seen = Warp(*fields.T), to_numpy(raw.y).T, to_numpy(raw.seen).T
    n = seen.sum(0)
    margin = np.where(n < _MIN_ROWS_TO_WARP, math.inf, _WARP_MARGIN + _WARP_MARGIN_PER_ROW * n)
    jacobian = np.where(seen, warp.log_slope(y), 0.0).sum(0)
    data = raw._replace(y=to_tensor(np.where(seen, warp.latent(y), 0.0).T, raw.y.device))
    return data, warp, to_tensor(jacobian - np.where(bent, margin, 0.0), raw.y.device)


def fit_surrogate(
    x: Array,
    y: Array,
    n_objectives: int,
    options: Options,
    warm: WarmStart | None = None,
    effort: Effort = Effort.RESTART,
    extra_noise: Array | None = None,
) -> Surrogate:
    """Fit every column of ``y`` ``(rows, M)``, raw and NaN where unobserved, at ``x``.

    ``extra_noise`` ``(rows, M)`` is for values that are less sure than a measurement, as a
    share of their output's latent variance.
    """
    device, m = options.device, y.shape[1]
    prior = hyperprior(x.shape[1], options.deterministic, device, options.kin)
    effort = effort if warm else Effort.RESTART

    # Each attempt is a warp and a starting point for every output; all climb in one batch.
    attempts = [(warm.warps, to_tensor(warm.theta, device))] if warm else []
    if effort == Effort.RESTART:
        attempts += [(np.full(m, w), prior.centre.expand(m, -1)) for w in range(N_CANDIDATES)]
        attempts += [(warm.warps if warm else np.zeros(m, int), rough_start(prior).expand(m, -1))]
    warps, outputs = np.concatenate([a[0] for a in attempts]), np.tile(range(m), len(attempts))
    fields = np.array([candidate_warps(y[:, i], i >= n_objectives) for i in range(m)])
    raw, each = pad(x, y, device, extra_noise), to_tensor(outputs, device).long()
    data, warp, bonus = _warp(raw.take(each), fields[outputs, warps], warps > 0)
    theta, unexplained = torch.cat([a[1] for a in attempts]), data
    if options.prior_means:  # Their weights and the hyperparameters are fitted in turn.
        means = evaluate_means(options.prior_means, raw.x)[0]
        weights = fit_weights(options.prior_means, means[each], data, matern_prior(theta))
        unexplained = less_trend(data, means[each], weights)
    modes = find_mode(theta, unexplained, prior, effort)
    score, best = (modes.value + bonus).reshape(-1, m).max(0)
    if effort != Effort.KEEP and not score.isfinite().all():
        raise NumericalError("the marginal likelihood is not finite")

    chosen = best * m + torch.arange(m, device=device)
    data, mode = data.take(chosen), Mode(*(part[chosen] for part in modes))
    trend = None
    if options.prior_means:
        trend = Trend(
            options.prior_means,
            fit_weights(options.prior_means, means, data, matern_prior(mode.theta)),
        )
        data = less_trend(data, means, trend.weights)
    process, modules, parameters = matern_prior(mode.theta[None]), [], []
    if options.kernel:  # It is fitted on the warps that the default kernel chose.
        from optuna_mobo._models import botorch_route  # Slow to import.

        starts, climb = warm.raw if warm else [], effort != Effort.KEEP
        modules = botorch_route.fit_models(data, mode.theta, prior, options.kernel, starts, climb)
        process = botorch_route.module_prior([modules])
        parameters = [to_numpy(botorch_route.raw_parameters(module)) for module in modules]
    warm = WarmStart(to_numpy(mode.theta), warps[to_numpy(chosen)], parameters)
    posterior = Posterior.of(process, data, trend)
    return Surrogate(
        posterior,
        warp.take(to_numpy(chosen)),
        n_objectives,
        prior,
        mode,
        warm,
        modules,
        options.kernel,
    )


def unwarped(surrogate: Surrogate) -> Surrogate:
    """The same data with the objectives in their own units. It predicts worse, and doubts more.

    A user's kernel is too slow to fit twice and prior means are warped, so either prevents this.
    """
    data, prior, warps = surrogate.posterior.data, surrogate.hyperprior, surrogate.warm_start.warps
    bent = (warps > 0) & (np.arange(len(warps)) < surrogate.n_objectives)
    if surrogate.modules or surrogate.posterior.trend or not bent.any():
        return surrogate
    raw = data._replace(y=surrogate.tensor(surrogate.warp.raw(to_numpy(data.y).T).T))
    fields = np.column_stack(surrogate.warp)
    for output in np.flatnonzero(bent):
        fields[output] = candidate_warps(to_numpy(raw.y[output, raw.seen[output]]), False)[0]
    data, warp, _ = _warp(raw, fields, bent)
    start = prior.centre.where(surrogate.tensor(bent[:, None]), surrogate.mode.theta)
    mode = find_mode(start, data, prior, _UNWARPED_STEPS)
    posterior = Posterior.of(matern_prior(mode.theta[None]), data)
    warm = WarmStart(to_numpy(mode.theta), np.where(bent, 0, warps), [])
    return replace(surrogate, posterior=posterior, warp=warp, mode=mode, warm_start=warm)


def with_sampled_hyperparameters(surrogate: Surrogate, n_draws: int, rng: Rng) -> Surrogate:
    """Replace the mode by ``n_draws`` slice samples from the hyperparameters' posterior."""
    data, prior, mode = surrogate.posterior.data, surrogate.hyperprior, surrogate.mode
    trend = surrogate.posterior.trend
    if surrogate.modules:
        from optuna_mobo._models import botorch_route  # Slow to import.

        chains = [
            botorch_route.sample_models(model, prior, n_draws, rng) for model in surrogate.modules
        ]
        process = botorch_route.module_prior([list(draw) for draw in zip(*chains, strict=True)])
        return replace(surrogate, posterior=Posterior.of(process, data, trend))

    def log_density(theta: Tensor) -> Tensor:
        inside = ((theta >= prior.low) & (theta <= prior.high)).all(-1)
        return torch.where(inside, log_evidence(theta, data) + prior.log_density(theta), -math.inf)

    factor = cholesky(mode.curvature)
    shape = torch.linalg.solve_triangular(factor.mT, identity_like(factor), upper=True)
    shape = shape * (prior.low < prior.high)[:, None]
    n_steps = min(_MAX_SLICE_STEPS, _SLICE_STEPS_PER_PARAMETER * len(prior.centre))
    theta = slice_sample(log_density, mode.theta.expand(n_draws, -1, -1), shape, n_steps, rng)
    return replace(surrogate, posterior=Posterior.of(matern_prior(theta), data, trend))
