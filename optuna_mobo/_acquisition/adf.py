"""MESMOC+: what a point would tell about the Pareto front, by assumed density filtering."""

from dataclasses import dataclass

import torch
from torch import Tensor

from optuna_mobo._acquisition.moments import exclude_orthant
from optuna_mobo._acquisition.sampled_fronts import Fronts
from optuna_mobo._models.surrogate import Surrogate


@dataclass(frozen=True)
class FrontEntropy:
    model: Surrogate
    fronts: Fronts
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
        """Algorithm 1, on the updated moments: no feasible value dominates a front point."""
        objectives, valid = self.fronts.objectives, self.fronts.valid
        thresholds = self.model.thresholds.expand(len(valid), -1, valid.shape[1])
        corners = torch.cat([objectives, thresholds], dim=1)
        for corner, on in zip(corners.split(1, -1), valid[:, None].split(1, -1), strict=True):
            shift, kept = exclude_orthant(corner - mean, variance, dim=1, on=on)
            mean, variance = mean - variance.sqrt() * shift, variance * kept
        return variance
