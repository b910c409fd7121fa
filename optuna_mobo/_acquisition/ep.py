"""Expectation propagation (EP): the posterior, given that a sampled set is the Pareto set.

The *support* of a sample is its ``P`` Pareto points followed by some observed points, ``N`` in all.
A factor says that support point ``j`` is not both feasible and better than Pareto point ``i``
everywhere (PPESMOC equation 8). It sees output ``m`` only through one number,

    u = f(x_i) - f(x_j)  for an objective,        u = threshold - c(x_j)  for a constraint,

so its site is two scalars on ``u``. Constraints have one more factor at each Pareto point, which
must be feasible. A point is never compared with itself, so that factor takes the slot ``i = j``.
Below, ``g`` stands for any output, objective or constraint.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from optuna_mobo._acquisition.moments import Update, exclude_orthant, log_orthant_probability
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._models.posterior import Projection
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import ROUNDING_TOLERANCE, identity_like

_MAX_SWEEPS = 150  # by hand
_FIRST_DAMPING = 0.1  # small, as dozens of factors push one point the same way at first; by hand
_TOLERANCE = 2e-2  # what an undamped sweep may still change, in standard deviations; by hand
_MAX_SHIFT = 10.0  # in standard deviations; a set from this posterior cannot cause more; by hand
_MIN_CAVITY_SHARE = 1e-4  # of a marginal's precision, which keeps a cavity proper; by hand
_MIN_LOG_DOMINANCE = -9.0  # an observation less likely to dominate gets no factors; by hand
_MAX_LOG_DOMINANCE = -1e-3  # a factor that is 99.9% sure to be violated is dropped; by hand
JITTER = 1e-9  # variance added to every u, so that coinciding points divide by no zero; a guess


class Sites(NamedTuple):
    """Gaussian sites in natural parameters: ``exp(-precision u^2 / 2 + precision_mean u)``."""

    precision: Tensor
    precision_mean: Tensor


class EPPosterior(NamedTuple):
    """The posterior given each sampled Pareto set, in a form that extends to new points.

    Let ``k`` be the covariance of new points with the support, before conditioning. Their mean
    gains ``k @ mean_weights``, their covariance loses ``k @ covariance_reduction @ k^T``, and their
    covariance with the Pareto points becomes ``k @ transfer``.
    """

    support: Projection  # (S, M, N, ...)
    mean_weights: Tensor  # (S, M, N, 1)
    covariance_reduction: Tensor  # (S, M, N, N)
    transfer: Tensor  # (S, M, N, P)
    mean: Tensor  # (S, M, P), at the Pareto points
    covariance: Tensor  # (S, M, P, P)
    converged: Tensor  # (S,); any other sample is left as it was before conditioning


class _FactorGraph(NamedTuple):
    """The moments of the support before conditioning, and which factors exist."""

    mean: Tensor  # (S, M, N, 1)
    covariance: Tensor  # (S, M, N, N)
    compared: Tensor  # (S, 1, N, P), the pairs that have a non-domination factor
    valid: Tensor  # (S, 1, P), the Pareto points that have a feasibility factor


def expectation_propagation(
    model: Surrogate, fronts: ParetoSamples, observed: Tensor
) -> EPPosterior:
    """Return the posterior given each of the sampled Pareto sets (PPESMOC equation 7).

    A search for a Pareto set is inexact, and may keep a point that another surely dominates. That
    is no evidence about the functions, so such a pair gets no factor.
    """
    posterior, p = model.posterior, fronts.x.shape[1]
    support = posterior.project(_support_points(model, fronts, observed))
    mean, covariance = support.mean[..., None], posterior.covariance(support, support)

    exists = torch.nn.functional.pad(fronts.valid, (0, mean.shape[-2] - p), value=True)
    distance = (support.x[..., None, :] - fronts.x[:, None, None]).abs().amax(-1)
    u_mean, u_variance = _u_moments(model, support.mean, covariance, p)
    log_dominates = log_orthant_probability(u_mean, u_variance + JITTER)[:, None]
    compared = exists[:, None, :, None] & fronts.valid[:, None, None]
    compared &= (distance > ROUNDING_TOLERANCE) & (log_dominates < _MAX_LOG_DOMINANCE)
    graph = _FactorGraph(mean, covariance, compared, fronts.valid[:, None])

    sites, converged = _fit_sites_with_retries(model, graph)
    weights, transfer, precision = _apply_sites(model, graph, sites)
    return EPPosterior(
        support,
        mean_weights=weights,
        covariance_reduction=transfer @ precision,
        transfer=transfer[..., :p],
        mean=(mean + covariance @ weights)[..., :p, 0],
        covariance=covariance[..., :p, :] @ transfer[..., :p],
        converged=converged,
    )


def u_coefficients(model: Surrogate) -> tuple[Tensor, Tensor]:
    """Return the coefficients ``(M, 1, 1)`` of ``u = is_objective g(x_i) + offset - g(x_j)``."""
    k = model.n_objectives
    is_objective = (torch.arange(model.n_outputs, device=model.device) < k).to(torch.float64)
    offset = torch.cat([is_objective.new_zeros(k, 1), model.thresholds])
    return is_objective[:, None, None], offset[..., None]


def matching_sites(mean: Tensor, variance: Tensor, update: Update) -> Sites:
    """Return the sites on ``u ~ N(mean, variance)`` that give the moments of ``update``.

    The update is for ``u`` with ``JITTER`` added to its variance, and the sites for ``u`` itself.
    A site that would widen the distribution only moves its mean, so covariances stay positive.
    """
    ratio = update.variance_ratio.clamp_max(1)
    precision = (1 - ratio) / (ratio * variance + JITTER)
    slope = update.shift * (variance + JITTER).rsqrt()
    return Sites(precision, precision * mean + (1 + precision * variance) * slope)


def cavities(mean: Tensor, variance: Tensor, sites: Sites) -> tuple[Tensor, Tensor]:
    """Return the mean and variance of each ``u`` without its own site, and without ``JITTER``."""
    share = (1 - sites.precision * variance).clamp_min(_MIN_CAVITY_SHARE)
    return (mean - sites.precision_mean * variance) / share, variance / share


def _u_moments(model: Surrogate, mean: Tensor, covariance: Tensor, p: int) -> tuple[Tensor, Tensor]:
    """Return the mean and variance ``(S, M, N, P)`` of every ``u``, from those of the support."""
    is_objective, offset = u_coefficients(model)
    variance = covariance.diagonal(dim1=-2, dim2=-1)
    pareto_terms = is_objective * (variance[..., None, :p] - 2 * covariance[..., :p])
    u_mean = is_objective * mean[..., None, :p] + offset - mean[..., None]
    return u_mean, (variance[..., None] + pareto_terms).clamp_min(0)


def _support_points(
    model: Surrogate, fronts: ParetoSamples, observed: Tensor, max_observed: int = 24
) -> Tensor:
    """Return ``(S, 1, N, d)``: Pareto points, then the observations likeliest to dominate one."""
    is_objective, offset = u_coefficients(model)
    mean, variance = model.posterior.moments(observed)
    pareto_mean, pareto_variance = model.posterior.moments(fronts.x[:, None])
    u_mean = is_objective * pareto_mean[..., None, :] + offset - mean[..., None]
    u_variance = variance[..., None] + is_objective * pareto_variance[..., None, :]
    log_dominates = log_orthant_probability(u_mean, u_variance)
    log_dominates = log_dominates.masked_fill(~fronts.valid[:, None], -torch.inf).amax(-1)
    n_observed = min(max_observed, int((log_dominates > _MIN_LOG_DOMINANCE).sum(-1).max()))
    rows = log_dominates.argsort(descending=True, stable=True)[..., :n_observed]
    return torch.cat([fronts.x, observed[rows]], dim=1)[:, None]


def _apply_sites(model: Surrogate, graph: _FactorGraph, sites: Sites) -> tuple[Tensor, ...]:
    """Return ``EPPosterior.mean_weights``, ``(I + A covariance)^-1`` and ``A``.

    The product of all sites is ``exp(-g^T A g / 2 + b^T g)`` on the support. For an objective,
    ``A`` is a graph Laplacian.
    """
    is_objective, offset = u_coefficients(model)
    n, p = sites.precision.shape[-2:]
    precision, precision_mean = (torch.nn.functional.pad(part, (0, n - p)) for part in sites)
    linear = precision_mean - offset * precision
    edges = precision + is_objective * precision.mT
    a = torch.diag_embed(edges.sum(-1)) - is_objective * edges
    b = (is_objective * linear.mT - linear).sum(-1, keepdim=True)
    transfer = torch.linalg.inv_ex(identity_like(a) + a @ graph.covariance).inverse
    return transfer @ (b - a @ graph.mean), transfer, a


def _match_moments(
    model: Surrogate, graph: _FactorGraph, mean: Tensor, covariance: Tensor, sites: Sites
) -> Sites:
    """Return every factor's new site, given the support's moments under the current ``sites``."""
    k, p = model.n_objectives, graph.valid.shape[-1]
    cavity_mean, cavity_variance = cavities(*_u_moments(model, mean, covariance, p), sites)
    softened = cavity_variance + JITTER
    update = exclude_orthant(cavity_mean, softened, dim=1, on=graph.compared)

    # The feasibility factors are written into `update` through views of the constraints' diagonals.
    slack, variance, shift, variance_ratio = (
        part[:, k:].diagonal(dim1=-2, dim2=-1) for part in (cavity_mean, softened, *update)
    )
    feasible = exclude_orthant(-slack[None], variance[None], dim=0, on=graph.valid)
    shift.copy_(-feasible.shift[0])
    variance_ratio.copy_(feasible.variance_ratio[0])
    return matching_sites(cavity_mean, cavity_variance, update)


def _stds(covariance: Tensor) -> Tensor:
    return (covariance.diagonal(dim1=-2, dim2=-1).clamp_min(0) + JITTER).sqrt()


def _next_damping(damping: Tensor, oscillated: Tensor, sweep: int) -> Tensor:
    """Return each sample's damping factor: the share of the way to the matching sites that it goes.

    It shrinks when the moments oscillate, and grows while they drift one way. Its ceiling falls
    with each sweep, which breaks cycles. The rates were set by hand.
    """
    backoff, growth, ceiling = 0.7, 1.4, 0.9 * 0.985**sweep
    return torch.where(oscillated, damping * backoff, damping * growth).clamp_max(ceiling)


def _fit_sites(model: Surrogate, graph: _FactorGraph) -> tuple[Sites, Tensor]:
    """Return the sites after damped parallel sweeps, and which samples converged.

    A sample that does not converge gets sites of zero. Changes are judged relative to the damping
    factor, so that heavy damping is not mistaken for convergence.
    """
    mean, covariance = graph.mean[..., 0], graph.covariance
    sites, final = (Sites(*mean.new_zeros(2, *mean.shape, graph.valid.shape[-1])) for _ in range(2))
    rows = torch.arange(len(mean), device=mean.device)  # of the samples still running
    converged = torch.zeros_like(rows, dtype=torch.bool)
    damping = torch.full_like(mean[:, 0, 0], _FIRST_DAMPING)
    state = mean.new_zeros(len(mean), 2, *mean.shape[1:])  # relative shifts of means and stds
    change = torch.zeros_like(state)
    for sweep in range(_MAX_SWEEPS):
        pairs = zip(sites, _match_moments(model, graph, mean, covariance, sites), strict=True)
        sites = Sites(*(old.lerp(new, damping[:, None, None, None]) for old, new in pairs))
        weights, transfer, _ = _apply_sites(model, graph, sites)
        shift, covariance = (graph.covariance @ weights)[..., 0], graph.covariance @ transfer
        mean, initial_std = graph.mean[..., 0] + shift, _stds(graph.covariance)

        new_state = torch.stack([shift / initial_std, _stds(covariance) / initial_std - 1], dim=1)
        oscillated = ((new_state - state) * change).sum((1, 2, 3)) < 0
        state, change = new_state, new_state - state
        active = change.abs().amax((1, 2, 3)) > _TOLERANCE * damping  # NaN stops a sample too.
        damping = _next_damping(damping, oscillated, sweep)
        if active.all():
            continue
        succeeded = ~active & (state.abs().amax((1, 2, 3)) < _MAX_SHIFT)
        converged[rows[succeeded]] = True
        for stored, current in zip(final, sites, strict=True):
            stored[rows[succeeded]] = current[succeeded]
        if not active.any():
            break
        graph, sites = _FactorGraph(*(t[active] for t in graph)), Sites(*(t[active] for t in sites))
        rows, damping, state, change = rows[active], damping[active], state[active], change[active]
        mean, covariance = mean[active], covariance[active]
    return final, converged


def _fit_sites_with_retries(model: Surrogate, graph: _FactorGraph) -> tuple[Sites, Tensor]:
    """As :func:`_fit_sites`, but a sample that does not converge tries again on half its points.

    Where a model knows little, a set's points crowd within one length scale. Hundreds of factors
    then say the same thing, and no damping is both stable and fast enough. Part of a Pareto set is
    still undominated, so its factors are true, if weaker, evidence. The points are in random order.
    """
    sites, converged = _fit_sites(model, graph)
    n = p = graph.valid.shape[-1]
    index = torch.arange(graph.mean.shape[-2], device=converged.device)
    while (n := n // 2) and not converged.all():
        failed, used = ~converged, (index < n) | (index >= p)
        mean, covariance, compared, valid = (part[failed] for part in graph)
        half = _FactorGraph(mean, covariance, compared & used[:, None] & used[:p], valid & used[:p])
        retried, converged[failed] = _fit_sites(model, half)
        for stored, new in zip(sites, retried, strict=True):
            stored[failed] = new
    return sites, converged
