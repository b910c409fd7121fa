"""PESMO and PPESMOC: what one point, or a batch, would tell about the Pareto set."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from optuna_mobo._acquisition.ep import SAME_POINT, SOFTNESS, Conditioned, sides
from optuna_mobo._acquisition.moments import exclude_orthant, log_probability_nonnegative
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._models.posterior import MIN_VARIANCE, Projection
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import identity_like, log_determinant

_N_RIVALS = 4  # T: the Pareto points that a candidate is most likely to dominate


class _Candidates(NamedTuple):
    """Points after the shared sites, and the sites of their own factors."""

    at: Projection
    to_anchors: Tensor  # (S, M, p, N), posterior covariance
    to_pareto: Tensor  # (S, M, p, P), conditioned covariance
    rivals: Tensor  # (S, M, p, T), indices of Pareto points
    precision: Tensor  # (S, M, p, T), of the site on each rival's u
    before: Tensor  # (H, M, p), posterior variance
    after: Tensor  # (S, M, p), with shared and own sites


@dataclass(frozen=True)
class PESMOAcquisition:
    model: Surrogate
    fronts: ParetoSamples
    shared: Conditioned

    def __call__(self, x: Tensor) -> Tensor:
        """Each black box's term at ``x`` ``(p, d)``, as ``(M, p)`` (PESMO equation 8)."""
        candidates, noise = self._candidates(x), self.model.observation_noise
        ratio = (candidates.before + noise) / (candidates.after + noise)
        return self.fronts.average(ratio.log()) / 2

    def joint(self, x: Tensor) -> Tensor:
        """Each black box's term ``(M,)`` for the batch ``x`` ``(B, d)`` (PPESMOC equation 9).

        Every point finds its own sites as if it were alone, so order cannot matter. Correlated
        points would count the same evidence twice, so they share their sites' precision: exact
        for a repeated point, and for independent ones.
        """
        own, shared = self._candidates(x), self.shared
        paired = sides(self.model)[0]
        before = self.model.posterior.covariance(own.at, own.at)
        between = before - own.to_anchors @ shared.shrink @ own.to_anchors.mT
        likeness = before.square() / (own.before[..., None] * own.before[..., None, :])
        eye = identity_like(before)
        shares = 1 + (likeness.clamp_max(1) * (1 - eye)).sum(-1, keepdim=True)

        # Rows of `to_u` take (g(batch), g(Pareto points)) to each u, scaled by its site's root.
        points = torch.cat([between, own.to_pareto], dim=-1)
        everything = torch.cat([points, torch.cat([own.to_pareto.mT, shared.covariance], -1)], -2)
        rival = identity_like(shared.covariance)[own.rivals] * paired[..., None]
        to_u = torch.cat([-eye[:, None].expand(*rival.shape[:-1], -1), rival], dim=-1)
        root = (own.precision / (1 + SOFTNESS * own.precision) / shares).clamp_min(1e-30).sqrt()
        to_u = (root[..., None] * to_u).flatten(-3, -2)
        gram, cross = to_u @ everything @ to_u.mT, points @ to_u.mT
        after = between - cross @ torch.linalg.solve(gram + identity_like(gram), cross.mT)

        noise = self.model.observation_noise[..., None] * eye
        gain = log_determinant(before + noise) - log_determinant(after + noise)
        return self.fronts.average(gain) / 2

    def _candidates(self, x: Tensor) -> _Candidates:
        posterior, shared = self.model.posterior, self.shared
        paired, offset = sides(self.model)
        at = posterior.project(x)
        before = posterior.variance(at)
        to_anchors = posterior.covariance(at, shared.anchors)
        mean = at.mean[..., None] + to_anchors @ shared.mean_weights
        variance = (before - ((to_anchors @ shared.shrink) * to_anchors).sum(-1))[..., None]
        to_pareto = to_anchors @ shared.transfer

        # u = paired g(x*) + offset - g(x), for every Pareto point x*.
        u_mean = paired * shared.mean[..., None, :] + offset - mean
        u_with_x = paired * to_pareto - variance
        pareto_variance = shared.covariance.diagonal(dim1=-2, dim2=-1)[..., None, :]
        u_variance = paired * (pareto_variance - to_pareto) - u_with_x
        with torch.no_grad():
            apart = torch.cdist(x[None], self.fronts.x, p=torch.inf) > SAME_POINT
            on = (self.fronts.valid[:, None] & apart)[:, None]
            threat = log_probability_nonnegative(u_mean, u_variance.clamp_min(0) + SOFTNESS)[1].sum(
                1, keepdim=True
            )
            threat = threat.masked_fill(~on, -torch.inf)
            top = threat.argsort(descending=True, stable=True)[..., :_N_RIVALS]
        rivals = top.expand(*u_mean.shape[:-1], -1)

        pairs = rivals[..., None] * on.shape[-1] + rivals[..., None, :]
        among = shared.covariance.flatten(-2).gather(-1, pairs.flatten(-3)).view(pairs.shape)
        with_x, to_rivals = u_with_x.gather(-1, rivals), to_pareto.gather(-1, rivals)
        u_covariance = paired[..., None] * (among - to_rivals[..., None]) - with_x[..., None, :]
        removed, precision = _filter(
            u_mean.gather(-1, rivals), u_covariance, with_x, on.gather(-1, top)
        )
        after = (variance[..., 0] - removed).clamp_min(MIN_VARIANCE)
        return _Candidates(at, to_anchors, to_pareto, rivals, precision, before, after)


def _filter(mean: Tensor, covariance: Tensor, with_x: Tensor, on: Tensor) -> tuple[Tensor, Tensor]:
    """Apply a candidate's ``T`` factors in turn to the joint normal of its ``u`` and ``g(x)``.

    Returns the variance that ``g(x)`` loses, and each site's precision.
    """
    removed, precisions = torch.zeros_like(mean[..., :1]), []
    for active in on.split(1, dim=-1):
        variance = covariance[..., 0, :1].clamp_min(0) + SOFTNESS
        shift, kept = exclude_orthant(mean[..., :1], variance, dim=1, on=active)
        kept = kept.clamp_max(1)  # As in `matching_sites`, a site never widens.
        precisions.append((1 / kept - 1) / variance)
        loss, link, own = (1 - kept) / variance, covariance[..., 0, 1:], with_x[..., :1]
        removed = removed + loss * own.square()
        mean = mean[..., 1:] + link * (shift * variance.rsqrt())
        with_x = with_x[..., 1:] - loss * own * link
        covariance = covariance[..., 1:, 1:] - (loss * link)[..., None] * link[..., None, :]
    return removed[..., 0], torch.cat(precisions, dim=-1)
