"""MESMOC+: the information gain about the Pareto front, by assumed density filtering (ADF)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from optuna_mobo._acquisition.moments import exclude_event, log_not, log_probability_nonnegative
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._models.surrogate import Surrogate


@dataclass(frozen=True)
class MESMOCPlusAcquisition:
    """MESMOC+ equation 19, or with ``log_variance`` half of equation 17, with the noise added."""

    model: Surrogate
    fronts: ParetoSamples
    log_variance: bool

    def __call__(self, x: Tensor) -> Tensor:
        """Return each black box's term ``(M, p)`` at ``x`` ``(p, d)``."""
        mean, variance = self.model.posterior.moments(x)
        conditional = self._conditional_variance(mean, variance)
        if not self.log_variance:
            return self.fronts.average(variance - conditional)  # The noise cancels.
        noise = self.model.observation_noise
        return self.fronts.average(((variance + noise) / (conditional + noise)).log()) / 2

    def _conditional_variance(self, mean: Tensor, variance: Tensor) -> Tensor:
        """Return variances ``(S, M, p)``, given that a point is infeasible or dominates nothing.

        That is the factor of equation 11. Algorithm 1 applies its feasibility part again at every
        front point, and the errors accumulate. Feasibility is independent of the objectives, so
        here it enters once, exactly. The objectives are then a mixture: filtered if the point is
        feasible, and unchanged if not.
        """
        k = self.model.n_objectives
        adf_mean, adf_variance, log_z = assumed_density_filtering(
            mean[:, :k], variance[:, :k], self.fronts
        )
        if k == self.model.n_outputs:
            return adf_variance
        slack = self.model.thresholds - mean[:, k:]
        a, log_cdf = log_probability_nonnegative(slack, variance[:, k:])
        log_feasible = log_cdf.sum(1, keepdim=True)
        update = exclude_event(a, log_cdf, log_feasible + log_not(log_z))

        weight = (log_feasible + log_z - log_not(log_feasible)).sigmoid()  # of the feasible case
        between_means = (1 - weight) * (adf_mean - mean[:, :k]) ** 2
        mixture = variance[:, :k].lerp(adf_variance + between_means, weight)
        return torch.cat([mixture, variance[:, k:] * update.variance_ratio], dim=1)


def assumed_density_filtering(
    mean: Tensor, variance: Tensor, fronts: ParetoSamples
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the objectives' mean and variance given that they dominate no point of a front.

    This is MESMOC+ Algorithm 1, with each step taken on the moments that the last one left. Both
    are ``(S, K, p)``. The third result is ``log Z`` ``(S, 1, p)``, the condition's log probability.
    """
    valid, log_dominates = fronts.valid[:, None], []
    for point, on in zip(fronts.objectives.split(1, -1), valid.split(1, -1), strict=True):
        a, log_cdf = log_probability_nonnegative(point - mean, variance)
        log_dominates.append(log_cdf.sum(1, keepdim=True))
        shift, variance_ratio = exclude_event(a, log_cdf, log_dominates[-1], on)
        mean, variance = mean - variance.sqrt() * shift, variance * variance_ratio
    log_z = log_not(torch.cat(log_dominates, dim=1)) * valid.mT
    return mean, variance, log_z.sum(1, keepdim=True)
