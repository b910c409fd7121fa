"""Expectation propagation: the posterior, given that a sampled set is the Pareto set.

The *anchors* of a sample are its ``P`` Pareto points followed by some observed points, ``N`` in
all. A factor says that anchor ``j`` is not both feasible and better than Pareto point ``i``
everywhere (PPESMOC equation 8). It sees output ``m`` only through one number,

    u = f(x_i) - f(x_j)  for an objective,        u = threshold - c(x_j)  for a constraint,

so its site is two scalars on ``u``. Constraints have one more factor at each Pareto point, which
must be feasible. A point is never compared with itself, so that factor takes the slot ``i = j``.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from optuna_mobo._acquisition.moments import Update, exclude_orthant, log_holds
from optuna_mobo._acquisition.sampled_fronts import Fronts
from optuna_mobo._errors import NumericalError
from optuna_mobo._models.posterior import Projection
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import identity_like

_MAX_SWEEPS = 40
_DAMPING, _DAMPING_DECAY = 0.5, 0.99
_TOLERANCE = 1e-2  # in posterior standard deviations
_MAX_OBSERVED = 24
_NEGLIGIBLE = -9.0  # the log probability under which an observation's factors are dropped
SAME_POINT = 1e-9
SOFTNESS = 1e-9  # variance added to every u, so that coinciding points divide by no zero


class Sites(NamedTuple):
    """``exp(-precision u^2 / 2 + pull u)``."""

    precision: Tensor
    pull: Tensor


class Conditioned(NamedTuple):
    """With ``k`` the posterior covariance of new points with the anchors, conditioning adds
    ``k @ mean_weights`` to their mean and takes ``k @ shrink @ k^T`` from their covariance; their
    covariance with the Pareto points becomes ``k @ transfer``."""

    anchors: Projection  # (S, M, N, ...)
    mean_weights: Tensor  # (S, M, N, 1)
    shrink: Tensor  # (S, M, N, N)
    transfer: Tensor  # (S, M, N, P)
    mean: Tensor  # (S, M, P), at the Pareto points
    covariance: Tensor  # (S, M, P, P)


def sides(model: Surrogate) -> tuple[Tensor, Tensor]:
    """``(paired, offset)``, each ``(M, 1, 1)``, with ``u = paired g(x_i) + offset - g(x_j)``."""
    k = model.n_objectives
    paired = (torch.arange(model.n_outputs, device=model.device) < k).to(torch.float64)
    offset = torch.cat([paired.new_zeros(k, 1), model.thresholds])
    return paired[:, None, None], offset[..., None]


def matching_sites(mean: Tensor, variance: Tensor, update: Update) -> Sites:
    """The sites that carry out ``update`` on ``N(mean, variance)``.

    A site that would widen the distribution only moves its mean, so covariances stay positive.
    """
    gain = (1 / update.kept - 1).clamp_min(0)
    precision = gain / variance
    return Sites(precision, precision * mean + (1 + gain) * update.shift * variance.rsqrt())


def _differences(
    model: Surrogate, mean: Tensor, covariance: Tensor, p: int
) -> tuple[Tensor, Tensor]:
    """Mean and variance of every ``u``, ``(S, M, N, P)``."""
    paired, offset = sides(model)
    own = covariance.diagonal(dim1=-2, dim2=-1)
    variance = own[..., None] + paired * (own[..., None, :p] - 2 * covariance[..., :p])
    return paired * mean[..., None, :p] + offset - mean[..., None], variance.clamp_min(0) + SOFTNESS


def _anchors(model: Surrogate, fronts: Fronts, observed: Tensor) -> Tensor:
    """The Pareto points, then the observations most likely to dominate one, ``(S, 1, N, d)``."""
    posterior = model.posterior
    paired, offset = sides(model)
    mean, variance = posterior.moments(observed)
    best, spread = posterior.moments(fronts.x[:, None])
    gap = paired * best[..., None, :] + offset - mean[..., None]
    threat = log_holds(gap, variance[..., None] + paired * spread[..., None, :])[1].sum(1)
    threat = threat.masked_fill(~fronts.valid[:, None], -torch.inf).amax(-1)
    n_kept = min(_MAX_OBSERVED, int((threat > _NEGLIGIBLE).sum(-1).max()))
    return torch.cat([fronts.x, observed[threat.topk(n_kept).indices]], dim=1)[:, None]


def _assemble(model: Surrogate, sites: Sites) -> tuple[Tensor, Tensor]:
    """All sites as one ``exp(-g^T A g / 2 + b^T g)``. For objectives ``A`` is a graph Laplacian."""
    paired, offset = sides(model)
    n, p = sites.precision.shape[-2:]
    precision, pull = (torch.nn.functional.pad(part, (0, n - p)) for part in sites)
    pull = pull - offset * precision
    edges = precision + paired * precision.mT
    matrix = torch.diag_embed(edges.sum(-1)) - paired * edges
    return matrix, (paired * pull.mT - pull).sum(-1, keepdim=True)


def condition_on_pareto_sets(model: Surrogate, fronts: Fronts, observed: Tensor) -> Conditioned:
    """Run damped parallel EP on every sample at once."""
    posterior, p = model.posterior, fronts.x.shape[1]
    anchors = posterior.project(_anchors(model, fronts, observed))
    prior_mean, prior = anchors.mean[..., None], posterior.covariance(anchors, anchors)
    n, eye = prior.shape[-1], identity_like(prior)

    exists = torch.nn.functional.pad(fronts.valid, (0, n - p), value=True)[:, None, :, None]
    apart = (anchors.x[..., None, :] - fronts.x[:, None, None]).abs().amax(-1) > SAME_POINT
    compared = exists & fronts.valid[:, None, None] & apart
    constraints = slice(model.n_objectives, None)

    sites = Sites(torch.zeros_like(prior[..., :p]), torch.zeros_like(prior[..., :p]))
    mean, covariance = anchors.mean, prior
    scale = (prior.diagonal(dim1=-2, dim2=-1).clamp_min(0) + SOFTNESS).rsqrt()
    for sweep in range(_MAX_SWEEPS):
        u_mean, u_variance = _differences(model, mean, covariance, p)
        cavity = u_variance / (1 - sites.precision * u_variance).clamp_min(1e-4)
        centre = cavity * (u_mean / u_variance - sites.pull)
        update = exclude_orthant(centre, cavity, dim=1, on=compared)

        slack, spread, shift, kept = (
            part[:, constraints].diagonal(dim1=-2, dim2=-1) for part in (centre, cavity, *update)
        )
        feasible = exclude_orthant(-slack[None], spread[None], dim=0, on=fronts.valid[:, None])
        shift.copy_(-feasible.shift[0])
        kept.copy_(feasible.kept[0])

        damping = _DAMPING * _DAMPING_DECAY**sweep
        matched = matching_sites(centre, cavity, update)
        sites = Sites(*(old.lerp(new, damping) for old, new in zip(sites, matched, strict=True)))
        matrix, vector = _assemble(model, sites)
        transfer = torch.linalg.inv_ex(eye + matrix @ prior).inverse
        weights = transfer @ (vector - matrix @ prior_mean)
        previous, mean = mean, (prior_mean + prior @ weights).squeeze(-1)
        covariance = prior @ transfer
        if not ((mean - previous).abs() * scale).max() > _TOLERANCE:
            break
    if not (mean.isfinite().all() and covariance.isfinite().all()):
        raise NumericalError("expectation propagation diverged")
    return Conditioned(
        anchors,
        weights,
        transfer @ matrix,
        transfer[..., :p],
        mean[..., :p],
        covariance[..., :p, :p],
    )
