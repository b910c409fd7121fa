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

from optuna_mobo._acquisition.moments import Update, exclude_orthant, log_probability_nonnegative
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._models.posterior import Projection
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import identity_like

_MAX_SWEEPS = 150
# A step is the share of the way to the matching sites. At first dozens of factors push one point
# the same way, so the first is short. The longest falls with each sweep, which breaks cycles.
_FIRST_STEP, _LONGEST_STEP, _DECAY = 0.1, 0.9, 0.985
_FASTER, _SLOWER = 1.4, 0.7
_TOLERANCE = 2e-2  # what a whole step may still move, in posterior standard deviations
_ABSURD = 10.0  # The set came from this posterior, so it cannot move a mean so many deviations.
_LEAST_SHARE = 1e-4
_MAX_OBSERVED = 24
_NEGLIGIBLE = -9.0  # the log probability under which an observation's factors are dropped
_SURE = -1e-3  # the log probability over which a factor is taken to be violated already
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
    converged: Tensor  # (S,); any other sample is left as it was before conditioning


class _Graph(NamedTuple):
    """The anchors before conditioning, and which factors exist."""

    mean: Tensor  # (S, M, N, 1)
    covariance: Tensor  # (S, M, N, N)
    compared: Tensor  # (S, 1, N, P)
    valid: Tensor  # (S, 1, P)


def sides(model: Surrogate) -> tuple[Tensor, Tensor]:
    """``(paired, offset)``, each ``(M, 1, 1)``, with ``u = paired g(x_i) + offset - g(x_j)``."""
    k = model.n_objectives
    paired = (torch.arange(model.n_outputs, device=model.device) < k).to(torch.float64)
    offset = torch.cat([paired.new_zeros(k, 1), model.thresholds])
    return paired[:, None, None], offset[..., None]


def matching_sites(mean: Tensor, variance: Tensor, update: Update) -> Sites:
    """Sites on ``u ~ N(mean, variance)`` that carry out ``update`` on ``u`` plus the softness.

    A site that would widen the distribution only moves its mean, so covariances stay positive.
    """
    kept = update.kept.clamp_max(1)
    precision = (1 - kept) / (kept * variance + SOFTNESS)
    slope = update.shift * (variance + SOFTNESS).rsqrt()
    return Sites(precision, precision * mean + (1 + precision * variance) * slope)


def cavities(mean: Tensor, variance: Tensor, sites: Sites) -> tuple[Tensor, Tensor]:
    """The moments of each ``u`` without its own site. Sites act on ``u`` without the softness."""
    share = (1 - sites.precision * variance).clamp_min(_LEAST_SHARE)
    return (mean - sites.pull * variance) / share, variance / share


def _differences(
    model: Surrogate, mean: Tensor, covariance: Tensor, p: int
) -> tuple[Tensor, Tensor]:
    """Mean and variance of every ``u``, ``(S, M, N, P)``."""
    paired, offset = sides(model)
    own = covariance.diagonal(dim1=-2, dim2=-1)
    variance = own[..., None] + paired * (own[..., None, :p] - 2 * covariance[..., :p])
    return paired * mean[..., None, :p] + offset - mean[..., None], variance.clamp_min(0)


def _anchors(model: Surrogate, fronts: ParetoSamples, observed: Tensor) -> Tensor:
    """The Pareto points, then the observations most likely to dominate one, ``(S, 1, N, d)``."""
    posterior = model.posterior
    paired, offset = sides(model)
    mean, variance = posterior.moments(observed)
    best, spread = posterior.moments(fronts.x[:, None])
    gap = paired * best[..., None, :] + offset - mean[..., None]
    threat = log_probability_nonnegative(gap, variance[..., None] + paired * spread[..., None, :])[
        1
    ].sum(1)
    threat = threat.masked_fill(~fronts.valid[:, None], -torch.inf).amax(-1)
    n_kept = min(_MAX_OBSERVED, int((threat > _NEGLIGIBLE).sum(-1).max()))
    kept = threat.argsort(descending=True, stable=True)[..., :n_kept]
    return torch.cat([fronts.x, observed[kept]], dim=1)[:, None]


def _assemble(model: Surrogate, sites: Sites) -> tuple[Tensor, Tensor]:
    """All sites as one ``exp(-g^T A g / 2 + b^T g)``. For objectives ``A`` is a graph Laplacian."""
    paired, offset = sides(model)
    n, p = sites.precision.shape[-2:]
    precision, pull = (torch.nn.functional.pad(part, (0, n - p)) for part in sites)
    pull = pull - offset * precision
    edges = precision + paired * precision.mT
    matrix = torch.diag_embed(edges.sum(-1)) - paired * edges
    return matrix, (paired * pull.mT - pull).sum(-1, keepdim=True)


def _solve(model: Surrogate, graph: _Graph, sites: Sites) -> tuple[Tensor, Tensor, Tensor]:
    """``Conditioned.mean_weights``, ``(I + A covariance)^-1`` and ``A``."""
    matrix, vector = _assemble(model, sites)
    transfer = torch.linalg.inv_ex(identity_like(matrix) + matrix @ graph.covariance).inverse
    return transfer @ (vector - matrix @ graph.mean), transfer, matrix


def _match(
    model: Surrogate, graph: _Graph, mean: Tensor, covariance: Tensor, sites: Sites
) -> Sites:
    """Every factor's new site, given the anchors' moments under the present ones."""
    p = graph.valid.shape[-1]
    centre, cavity = cavities(*_differences(model, mean, covariance, p), sites)
    soft = cavity + SOFTNESS
    update = exclude_orthant(centre, soft, dim=1, on=graph.compared)

    slack, spread, shift, kept = (
        part[:, model.n_objectives :].diagonal(dim1=-2, dim2=-1) for part in (centre, soft, *update)
    )
    feasible = exclude_orthant(-slack[None], spread[None], dim=0, on=graph.valid)
    shift.copy_(-feasible.shift[0])
    kept.copy_(feasible.kept[0])
    return matching_sites(centre, cavity, update)


def _deviations(covariance: Tensor) -> Tensor:
    return (covariance.diagonal(dim1=-2, dim2=-1).clamp_min(0) + SOFTNESS).sqrt()


def _propagate(model: Surrogate, graph: _Graph) -> tuple[Sites, Tensor]:
    """Damped parallel sweeps: the sites, and which samples converged. The others' are zero.

    Each sample has its own step, which shrinks when the moments swing back and grows while they
    drift one way. Moves are judged per unit of step, so a short step cannot fake convergence.
    """
    mean, covariance = graph.mean[..., 0], graph.covariance
    sites, found = (Sites(*mean.new_zeros(2, *mean.shape, graph.valid.shape[-1])) for _ in range(2))
    rows = torch.arange(len(mean), device=mean.device)  # of the samples still running
    converged = torch.zeros_like(rows, dtype=torch.bool)
    step = torch.full_like(mean[:, 0, 0], _FIRST_STEP)
    state = mean.new_zeros(len(mean), 2, *mean.shape[1:])  # changes to the means and deviations
    move = torch.zeros_like(state)
    for sweep in range(_MAX_SWEEPS):
        pairs = zip(sites, _match(model, graph, mean, covariance, sites), strict=True)
        sites = Sites(*(old.lerp(new, step[:, None, None, None]) for old, new in pairs))
        weights, transfer, _ = _solve(model, graph, sites)
        shift, covariance = (graph.covariance @ weights)[..., 0], graph.covariance @ transfer
        mean, unit = graph.mean[..., 0] + shift, _deviations(graph.covariance)

        reached = torch.stack([shift / unit, _deviations(covariance) / unit - 1], dim=1)
        swung = ((reached - state) * move).sum((1, 2, 3)) < 0
        state, move = reached, reached - state
        moving = move.abs().amax((1, 2, 3)) > _TOLERANCE * step  # NaN stops a sample too.
        step = torch.where(swung, step * _SLOWER, step * _FASTER)
        step = step.clamp_max(_LONGEST_STEP * _DECAY**sweep)
        if moving.all():
            continue
        sound = ~moving & (state.abs().amax((1, 2, 3)) < _ABSURD)
        converged[rows[sound]] = True
        for whole, part in zip(found, sites, strict=True):
            whole[rows[sound]] = part[sound]
        if not moving.any():
            break
        graph, sites = _Graph(*(t[moving] for t in graph)), Sites(*(t[moving] for t in sites))
        rows, step, state, move = rows[moving], step[moving], state[moving], move[moving]
        mean, covariance = mean[moving], covariance[moving]
    return found, converged


def _propagate_on_subsets(model: Surrogate, graph: _Graph) -> tuple[Sites, Tensor]:
    """As :func:`_propagate`; a sample that does not converge tries again on half its points.

    Where a model knows little, a set's points crowd within one length scale. Hundreds of factors
    then say the same thing, and no step is both stable and long enough. Part of a Pareto set is
    still undominated, so its factors are true, if weaker, evidence. The points are in random order.
    """
    sites, converged = _propagate(model, graph)
    n = p = graph.valid.shape[-1]
    place = torch.arange(graph.mean.shape[-2], device=converged.device)
    while (n := n // 2) and not converged.all():
        failed, kept = ~converged, (place < n) | (place >= p)
        mean, covariance, compared, valid = (part[failed] for part in graph)
        fewer = _Graph(mean, covariance, compared & kept[:, None] & kept[:p], valid & kept[:p])
        found, converged[failed] = _propagate(model, fewer)
        for whole, part in zip(sites, found, strict=True):
            whole[failed] = part
    return sites, converged


def condition_on_pareto_sets(
    model: Surrogate, fronts: ParetoSamples, observed: Tensor
) -> Conditioned:
    """Run EP on every sample at once."""
    posterior, p = model.posterior, fronts.x.shape[1]
    anchors = posterior.project(_anchors(model, fronts, observed))
    mean, covariance = anchors.mean[..., None], posterior.covariance(anchors, anchors)

    exists = torch.nn.functional.pad(fronts.valid, (0, mean.shape[-2] - p), value=True)
    apart = (anchors.x[..., None, :] - fronts.x[:, None, None]).abs().amax(-1) > SAME_POINT
    compared = exists[:, None, :, None] & fronts.valid[:, None, None] & apart
    # A search for a Pareto set is inexact, and may keep a point that an observation surely beats.
    # That is no evidence about the functions.
    gap, doubt = _differences(model, anchors.mean, covariance, p)
    compared &= log_probability_nonnegative(gap, doubt + SOFTNESS)[1].sum(1, keepdim=True) < _SURE
    graph = _Graph(mean, covariance, compared, fronts.valid[:, None])

    sites, converged = _propagate_on_subsets(model, graph)
    weights, transfer, matrix = _solve(model, graph, sites)
    return Conditioned(
        anchors,
        weights,
        transfer @ matrix,
        transfer[..., :p],
        (mean + covariance @ weights)[..., :p, 0],
        covariance[..., :p, :] @ transfer[..., :p],
        converged,
    )
