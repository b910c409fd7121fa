"""MESMOC+: what a point would tell about the Pareto front, by assumed density filtering."""

from dataclasses import dataclass

import torch
from torch import Tensor

from optuna_mobo._acquisition.moments import exclude_event, log_not, log_probability_nonnegative
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._models.surrogate import Surrogate


@dataclass(frozen=True)
class MESMOCPlusAcquisition:
    model: Surrogate
    fronts: ParetoSamples
    log_variance: bool

    def __call__(self, x: Tensor) -> Tensor:
        """Each black box's term at ``x`` ``(p, d)``, as ``(M, p)``."""
        mean, variance = self.model.posterior.moments(x)
        filtered = self._filter(mean, variance)
        if not self.log_variance:
            return self.fronts.average(variance - filtered)  # Equation 19: the noise cancels.
        noise = self.model.observation_noise
        return self.fronts.average(((variance + noise) / (filtered + noise)).log()) / 2  # 17

    def _filter(self, mean: Tensor, variance: Tensor) -> Tensor:
        """The variances, given that the point is infeasible or dominates no front point.

        Algorithm 1 asks again at every front point whether the point is feasible, and its errors
        pile up. Feasibility is independent of the objectives, so here it enters once, exactly.
        """
        k = self.model.n_objectives
        moved, narrowed, log_behind = self._behind_front(mean[:, :k], variance[:, :k])
        if k == self.model.n_outputs:
            return narrowed
        a, log_cdf = log_probability_nonnegative(
            self.model.thresholds - mean[:, k:], variance[:, k:]
        )
        log_feasible = log_cdf.sum(1, keepdim=True)
        kept = exclude_event(a, log_cdf, log_feasible + log_not(log_behind)).kept

        # The objectives are a mixture: filtered if the point is feasible, and untouched if not.
        share = (log_feasible + log_behind - log_not(log_feasible)).sigmoid()
        mixed = variance[:, :k].lerp(narrowed + (1 - share) * (moved - mean[:, :k]) ** 2, share)
        return torch.cat([mixed, variance[:, k:] * kept], dim=1)

    def _behind_front(self, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Algorithm 1, on the updated moments: the objectives' mean and variance given that they
        dominate no front point, and the log probability of that."""
        corners, valid = self.fronts.objectives, self.fronts.valid[:, None]
        log_alls = []
        for corner, on in zip(corners.split(1, -1), valid.split(1, -1), strict=True):
            a, log_cdf = log_probability_nonnegative(corner - mean, variance)
            log_alls.append(log_cdf.sum(1, keepdim=True))
            shift, kept = exclude_event(a, log_cdf, log_alls[-1], on)
            mean, variance = mean - variance.sqrt() * shift, variance * kept
        log_behind = log_not(torch.cat(log_alls, dim=1)) * valid.mT
        return mean, variance, log_behind.sum(1, keepdim=True)
