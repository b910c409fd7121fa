"""PESMO and PPESMOC: the information gain about the Pareto set, from one point or a batch.

``ep.py`` applies the factors that all candidates share, and defines ``u``. A candidate adds its own
factors, which say that it dominates no Pareto point.
"""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from optuna_mobo._acquisition.ep import JITTER, EPPosterior, u_coefficients
from optuna_mobo._acquisition.moments import exclude_orthant, log_orthant_probability
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._models.posterior import MIN_VARIANCE, Projection
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._tensors import ROUNDING_TOLERANCE, identity_like, log_determinant

_N_FACTORS = 4  # T, for the Pareto points that a candidate is most likely to dominate; by hand


class _Candidates(NamedTuple):
    """Candidate points under EP's posterior, and the sites of their own ``T`` factors."""

    projection: Projection
    to_support: Tensor  # (S, M, p, N), covariance before conditioning
    to_pareto: Tensor  # (S, M, p, P), covariance under EP's posterior
    compared: Tensor  # (S, M, p, T), the index of each factor's Pareto point
    precision: Tensor  # (S, M, p, T), of each factor's site
    variance: Tensor  # (H, M, p), before conditioning
    conditional_variance: Tensor  # (S, M, p), with EP's sites and the candidate's own


@dataclass(frozen=True)
class PESMOAcquisition:
    """The reduction of the outputs' entropy, averaged over the sampled Pareto sets."""

    model: Surrogate
    fronts: ParetoSamples
    conditioned: EPPosterior

    def __call__(self, x: Tensor) -> Tensor:
        """Return each black box's term ``(M, p)`` at ``x`` ``(p, d)`` (PESMO equation 8)."""
        candidates, noise = self._candidates(x), self.model.observation_noise
        ratio = (candidates.variance + noise) / (candidates.conditional_variance + noise)
        return self.fronts.average(ratio.log()) / 2

    def joint(self, x: Tensor) -> Tensor:
        """Return each black box's term ``(M,)`` for a batch ``x`` ``(B, d)`` (PPESMOC equation 9).

        Every point finds its own sites as if it were alone, so order cannot matter. Correlated
        points would count the same evidence twice, so a site's precision is divided by the sum of
        its point's squared correlations. That is exact for repeated and for independent points.
        """
        batch, ep = self._candidates(x), self.conditioned
        is_objective, _ = u_coefficients(self.model)
        before = self.model.posterior.covariance(batch.projection, batch.projection)
        under_ep = before - batch.to_support @ ep.covariance_reduction @ batch.to_support.mT
        r2 = before.square() / (batch.variance[..., None] * batch.variance[..., None, :])
        eye = identity_like(before)
        n_copies = 1 + (r2.clamp_max(1) * (1 - eye)).sum(-1, keepdim=True)

        # Rows of `to_u` take (g(batch), g(Pareto points)) to each u, times its precision's root.
        batch_rows = torch.cat([under_ep, batch.to_pareto], dim=-1)
        covariance = torch.cat([batch_rows, torch.cat([batch.to_pareto.mT, ep.covariance], -1)], -2)
        one_hot = identity_like(ep.covariance)[batch.compared] * is_objective[..., None]
        to_u = torch.cat([-eye[:, None].expand(*one_hot.shape[:-1], -1), one_hot], dim=-1)
        precision = batch.precision / (1 + JITTER * batch.precision) / n_copies
        to_u = (precision.clamp_min(1e-30).sqrt()[..., None] * to_u).flatten(-3, -2)
        gram, cross = to_u @ covariance @ to_u.mT, batch_rows @ to_u.mT
        after = under_ep - cross @ torch.linalg.solve(gram + identity_like(gram), cross.mT)

        noise = self.model.observation_noise[..., None] * eye
        log_ratio = log_determinant(before + noise) - log_determinant(after + noise)
        return self.fronts.average(log_ratio) / 2

    def _candidates(self, x: Tensor) -> _Candidates:
        """Condition each point of ``x`` ``(p, d)`` on EP's sites, and then on its own factors."""
        posterior, ep = self.model.posterior, self.conditioned
        is_objective, offset = u_coefficients(self.model)
        projection = posterior.project(x)
        before = posterior.variance(projection)
        to_support = posterior.covariance(projection, ep.support)
        mean = projection.mean[..., None] + to_support @ ep.mean_weights
        reduction = ((to_support @ ep.covariance_reduction) * to_support).sum(-1)
        variance, to_pareto = (before - reduction)[..., None], to_support @ ep.transfer

        # The dominance margin u = is_objective g(x*) + offset - g(x), for every Pareto point x*.
        u_mean = is_objective * ep.mean[..., None, :] + offset - mean
        u_with_x = is_objective * to_pareto - variance
        pareto_variance = ep.covariance.diagonal(dim1=-2, dim2=-1)[..., None, :]
        u_variance = is_objective * (pareto_variance - to_pareto) - u_with_x
        with torch.no_grad():
            distinct = torch.cdist(x[None], self.fronts.x, p=torch.inf) > ROUNDING_TOLERANCE
            on = (self.fronts.valid[:, None] & distinct)[:, None]
            log_dominates = log_orthant_probability(u_mean, u_variance.clamp_min(0) + JITTER)
            log_dominates = log_dominates[:, None].masked_fill(~on, -torch.inf)
            top = log_dominates.argsort(descending=True, stable=True)[..., :_N_FACTORS]
        compared = top.expand(*u_mean.shape[:-1], -1)

        pairs = compared[..., None] * on.shape[-1] + compared[..., None, :]
        cov_top = ep.covariance.flatten(-2).gather(-1, pairs.flatten(-3)).view(pairs.shape)
        with_x, to_top = u_with_x.gather(-1, compared), to_pareto.gather(-1, compared)
        u_covariance = (
            is_objective[..., None] * (cov_top - to_top[..., None]) - with_x[..., None, :]
        )
        reduction, precision = _apply_factors(
            u_mean.gather(-1, compared), u_covariance, with_x, on.gather(-1, top)
        )
        after = (variance[..., 0] - reduction).clamp_min(MIN_VARIANCE)
        return _Candidates(projection, to_support, to_pareto, compared, precision, before, after)


def _apply_factors(
    mean: Tensor, covariance: Tensor, with_x: Tensor, on: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the variance that ``g(x)`` loses to a candidate's factors, and each site's precision.

    ``mean`` and ``covariance`` are those of the ``T`` dominance margins ``u``, and ``with_x`` is
    their covariance with ``g(x)``. This is one pass of assumed density filtering (ADF): each factor
    that is ``on`` is applied once, and updates the ones after it.
    """
    reduction, precisions = torch.zeros_like(mean[..., :1]), []
    for active in on.split(1, dim=-1):
        variance = covariance[..., 0, :1].clamp_min(0) + JITTER
        shift, ratio = exclude_orthant(mean[..., :1], variance, dim=1, on=active)
        ratio = ratio.clamp_max(1)  # As in `matching_sites`, a site never widens.
        precisions.append((1 / ratio - 1) / variance)
        gain, to_later, to_x = (1 - ratio) / variance, covariance[..., 0, 1:], with_x[..., :1]
        reduction = reduction + gain * to_x.square()
        mean = mean[..., 1:] + to_later * (shift * variance.rsqrt())
        with_x = with_x[..., 1:] - gain * to_x * to_later
        covariance = covariance[..., 1:, 1:] - (gain * to_later)[..., None] * to_later[..., None, :]
    return reduction[..., 0], torch.cat(precisions, dim=-1)
