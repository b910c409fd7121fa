"""From observations to a fitted surrogate: warps, hyperparameters and the posterior."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import torch
from botorch.models import SingleTaskGP
from torch import Tensor

from optuna_mobo._errors import NumericalError
from optuna_mobo._models import library
from optuna_mobo._models.evidence import Hyperprior, hyperprior, log_evidence, matern_prior
from optuna_mobo._models.newton import Mode, find_mode
from optuna_mobo._models.posterior import Data, Posterior
from optuna_mobo._models.slice_sampling import slice_sample
from optuna_mobo._models.warps import N_CANDIDATES, Warp, candidate_warps
from optuna_mobo._tensors import Array, Rng, cholesky, identity_like, to_numpy, to_tensor

_WARP_MARGIN = 3.0  # nats by which a bent warp must beat the linear one
_MIN_ROWS_TO_WARP = 6
_RESOLUTION = 1e-5
_SLICE_STEPS_PER_PARAMETER = 3
_MAX_SLICE_STEPS = 60


class Options(NamedTuple):
    device: torch.device
    kernel: library.KernelFactory | None = None
    deterministic: bool = False


class WarmStart(NamedTuple):
    """What one fit hands to the next fit of the same outputs and inputs."""

    theta: Array  # (M * N_CANDIDATES, 3 + d), the mode under every warp
    chosen: Array  # (M,), rows of ``theta``
    raw: list[Array]  # each output's parameters under a user's kernel, else empty


@dataclass(frozen=True)
class Surrogate:
    posterior: Posterior
    warp: Warp
    n_objectives: int
    hyperprior: Hyperprior
    mode: Mode
    warm_start: WarmStart
    modules: list[SingleTaskGP] = field(default_factory=list)  # with a user's kernel

    @property
    def device(self) -> torch.device:
        return self.posterior.device

    @property
    def n_outputs(self) -> int:
        return len(self.warp.centre)

    @property
    def thresholds(self) -> Tensor:
        """Each constraint's zero on the latent scale, ``(C, 1)``."""
        return self.warp.latent(torch.zeros_like(self.warp.centre))[self.n_objectives :]

    @property
    def observation_noise(self) -> Tensor:
        """The noise ``(H, M, 1)`` that entropies are measured with.

        Entropy counts a digit gained in the sixth place like one in the first. A floor on the
        noise stops the search from polishing what is already known well enough.
        """
        return self.posterior.prior.noise + _RESOLUTION

    def tensor(self, values: Array) -> Tensor:
        return to_tensor(values, self.device)

    def log_feasibility(self, mean: Tensor, variance: Tensor) -> Tensor:
        """The log probability ``(..., p)`` that all constraints hold, from ``(..., M, p)``."""
        constraints = (..., slice(self.n_objectives, None), slice(None))
        slack = (self.thresholds - mean[constraints]) / variance[constraints].sqrt()
        return torch.special.log_ndtr(slack).sum(-2)

    def believing(self, x: Array, outputs: Array) -> "Surrogate":
        """As if ``outputs`` ``(p, M)`` had come back from ``x`` as predicted."""
        posterior = self.posterior.believing(self.tensor(x), self.tensor(outputs.T))
        return replace(self, posterior=posterior)

    def botorch_models(self) -> list[SingleTaskGP]:
        return self.modules or [
            library.build_model(self.posterior.data, output, theta, self.hyperprior)
            for output, theta in enumerate(self.mode.theta)
        ]


def pad(x: Array, y: Array, device: torch.device) -> Data:
    """Gather each column of ``y`` ``(rows, M)`` with its own rows; NaN is unobserved."""
    seen = ~np.isnan(y.T)
    rows = np.argsort(~seen, axis=1, kind="stable")[:, : max(1, seen.sum(1).max())]
    fields = x[rows], np.take_along_axis(np.nan_to_num(y.T), rows, 1)
    return Data(*(to_tensor(f, device) for f in (*fields, np.take_along_axis(seen, rows, 1))))


def _under_every_warp(
    x: Array, y: Array, k: int, device: torch.device
) -> tuple[Data, Warp, Tensor]:
    """Each output ``N_CANDIDATES`` times over: the data, the warps and the warps' log priors."""
    fields = [candidate_warps(raw[~np.isnan(raw)], m >= k) for m, raw in enumerate(y.T)]
    warp = Warp(*to_tensor(np.concatenate(fields).T[..., None], device))
    raw = pad(x, y.repeat(N_CANDIDATES, axis=1), device)
    bent = to_tensor(np.arange(len(raw.y)) % N_CANDIDATES > 0, device)
    margin = torch.where(raw.seen.sum(-1) < _MIN_ROWS_TO_WARP, math.inf, _WARP_MARGIN)
    jacobian = torch.where(raw.seen, warp.log_slope(raw.y), 0.0).sum(-1)
    data = raw._replace(y=torch.where(raw.seen, warp.latent(raw.y), 0.0))
    return data, warp, jacobian - torch.where(bent, margin, 0.0)


def _best_of(starts: list[Tensor], data: Data, prior: Hyperprior) -> Mode:
    size = len(data.y)
    rows = torch.arange(size, device=data.y.device)
    modes = find_mode(torch.cat(starts), data.take(rows.repeat(len(starts))), prior)
    best = modes.value.reshape(-1, size).argmax(0) * size + rows
    return Mode(*(part[best] for part in modes))


def fit_surrogate(
    x: Array,
    y: Array,
    n_objectives: int,
    options: Options,
    warm: WarmStart | None = None,
    *,
    restart: bool = True,
    refit: bool = True,
) -> Surrogate:
    """Fit every column of ``y`` ``(rows, M)``, raw and NaN where unobserved, at ``x``.

    ``restart`` climbs from the prior as well as from ``warm``, in case that sits on a minor mode.
    Without ``refit``, the hyperparameters of ``warm`` are used as they are.
    """
    device = options.device
    prior = hyperprior(x.shape[1], options.deterministic, device)
    data, warp, warp_score = _under_every_warp(x, y, n_objectives, device)
    if warm is not None and not refit:
        theta = to_tensor(warm.theta, device)
        curvature = torch.diag(prior.spread**-2).expand(len(theta), -1, -1)
        modes = Mode(theta, torch.zeros_like(warp_score), torch.zeros_like(theta), curvature)
        chosen = to_tensor(warm.chosen, device).long()
    else:
        starts = [] if warm is None else [to_tensor(warm.theta, device)]
        if restart or warm is None:
            starts.append(prior.centre.expand(len(data.y), -1))
        modes = _best_of(starts, data, prior)
        score, best = (modes.value + warp_score).reshape(-1, N_CANDIDATES).max(-1)
        if not score.isfinite().all():
            raise NumericalError("the marginal likelihood is not finite")
        chosen = best + N_CANDIDATES * torch.arange(len(best), device=device)

    data, mode = data.take(chosen), Mode(*(part[chosen] for part in modes))
    modules = _fit_modules(data, mode.theta, prior, options, warm, refit) if options.kernel else []
    process = library.module_prior([modules]) if modules else matern_prior(mode.theta[None])
    raw = [to_numpy(library.raw_parameters(module)) for module in modules]
    warm = WarmStart(to_numpy(modes.theta), to_numpy(chosen), raw)
    posterior = Posterior.of(process, data)
    return Surrogate(posterior, warp.take(chosen), n_objectives, prior, mode, warm, modules)


def _fit_modules(
    data: Data,
    theta: Tensor,
    prior: Hyperprior,
    options: Options,
    warm: WarmStart | None,
    refit: bool,
) -> list[SingleTaskGP]:
    """A user's kernel on the warps that the default kernel chose."""
    models = [library.build_model(data, m, t, prior, options.kernel) for m, t in enumerate(theta)]
    for output, model in enumerate(models):
        if warm is not None:
            library.set_raw_parameters(model, to_tensor(warm.raw[output], options.device))
        if refit:
            library.fit_model(model, prior)
    return models


def with_sampled_hyperparameters(surrogate: Surrogate, n_draws: int, rng: Rng) -> Surrogate:
    """Replace the mode by ``n_draws`` slice samples from the hyperparameters' posterior."""
    data, prior, mode = surrogate.posterior.data, surrogate.hyperprior, surrogate.mode
    if surrogate.modules:
        chains = [library.sample_models(model, prior, n_draws, rng) for model in surrogate.modules]
        process = library.module_prior([list(draw) for draw in zip(*chains, strict=True)])
        return replace(surrogate, posterior=Posterior.of(process, data))

    def log_density(theta: Tensor) -> Tensor:
        inside = ((theta >= prior.low) & (theta <= prior.high)).all(-1)
        return torch.where(inside, log_evidence(theta, data) + prior.log_density(theta), -math.inf)

    factor = cholesky(mode.curvature)
    shape = torch.linalg.solve_triangular(factor.mT, identity_like(factor), upper=True)
    shape = shape * (prior.low < prior.high)[:, None]
    n_steps = min(_MAX_SLICE_STEPS, _SLICE_STEPS_PER_PARAMETER * len(prior.centre))
    theta = slice_sample(log_density, mode.theta.expand(n_draws, -1, -1), shape, n_steps, rng)
    return replace(surrogate, posterior=Posterior.of(matern_prior(theta), data))
