"""The predictive distribution of every output at some points."""

from dataclasses import dataclass

from scipy.special import log_ndtr, ndtri

from optuna_mobo._models.warps import Warp
from optuna_mobo._tensors import Array


@dataclass(frozen=True)
class Predictive:
    """Independent normal distributions on the latent scale, seen through each output's warp."""

    latent_mean: Array  # (p, M)
    latent_std: Array  # (p, M)
    warp: Warp
    n_objectives: int

    def quantile(self, probability: float) -> Array:
        """Return that quantile of each output ``(p, M)``, in the user's units."""
        return self.warp.raw(self.latent_mean + ndtri(probability) * self.latent_std)

    @property
    def slack(self) -> Array:
        """By how many standard deviations each constraint is predicted to hold, ``(p, C)``."""
        k = self.n_objectives
        return (self.warp.thresholds(k) - self.latent_mean[:, k:]) / self.latent_std[:, k:]

    @property
    def log_feasibility(self) -> Array:
        """The log probability ``(p,)`` that all constraints hold."""
        return log_ndtr(self.slack).sum(axis=1)

    def expected_improvement(self, levels: Array) -> Array:
        """Return ``E[max(level - objective, 0)]`` ``(q, p, K)`` for raw ``levels`` ``(q, K)``."""
        k = self.n_objectives
        return self.warp.expected_improvement(
            self.latent_mean[:, :k], self.latent_std[:, :k], levels[:, None]
        )
