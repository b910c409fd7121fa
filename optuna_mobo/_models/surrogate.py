"""A fitted model of every output: the posterior, and the warps that lead back to raw values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import torch
from torch import Tensor

from optuna_mobo._models.evidence import noise_posterior
from optuna_mobo._models.gp import NOISE, NOISE_FLOOR, GPModel, Options
from optuna_mobo._models.kernel_products import uses_keops
from optuna_mobo._models.leave_one_out import LeaveOneOut, leave_one_out
from optuna_mobo._models.optimise import MAPEstimate
from optuna_mobo._models.paths import feature_paths, nystrom_paths
from optuna_mobo._models.posterior import Posterior
from optuna_mobo._models.predictive import Predictive
from optuna_mobo._models.slice_sampling import sample_hyperparameters
from optuna_mobo._models.warps import Warp
from optuna_mobo._tensors import Array, Rng, to_numpy, to_tensor

if TYPE_CHECKING:
    from botorch.models import SingleTaskGP

# From points (p, d), or (S, p, d) with one set for each path, to the latent objectives (S, p, K)
# and the total violation of the constraints (S, p).
SamplePaths: TypeAlias = Callable[[Array], tuple[Array, Array]]

_ENTROPY_NOISE_FLOOR = 1e-5  # a latent variance, see ``observation_noise``; by hand


class WarmStart(NamedTuple):
    """Unused, but pickles of format 1 look for this class, and for ``Options``, in this module."""

    theta: Array
    warps: Array
    raw: list[Array]


@dataclass(frozen=True)
class Surrogate:
    """The fitted model of all outputs. Its methods take and return NumPy arrays.

    ``posterior``, ``thresholds`` and ``observation_noise`` are tensors for entropy acquisitions.
    """

    posterior: Posterior
    warp: Warp
    n_objectives: int
    mode: MAPEstimate
    error_variance: Array  # (M,), the known latent noise that a new measurement typically has

    @property
    def options(self) -> Options:
        return self.posterior.model.options

    @property
    def device(self) -> torch.device:
        return self.posterior.device

    @property
    def n_outputs(self) -> int:
        return len(self.warp.low)

    def predict(self, x: Array) -> Predictive:
        """Return the distribution of the noiseless outputs at ``x`` ``(p, d)``.

        Draws of the hyperparameters are merged into one normal with their mixture's moments.
        """
        posterior, points = self.posterior, self.tensor(x)
        chunks = points.split(split_size=2048)
        moments = torch.cat([torch.stack(posterior.moments(chunk)) for chunk in chunks], dim=-1)
        if uses_keops(posterior.model, points, posterior.data.x):  # KeOps gives only the means.
            moments[0] = posterior.mean(points)
        mean, variance = to_numpy(moments)
        std = np.sqrt(variance.mean(axis=0) + mean.var(axis=0))
        return Predictive(mean.mean(axis=0).T, std.T, self.warp, self.n_objectives)

    def median(self, x: Array) -> Array:
        """Return ``predict(x).quantile(0.5)`` ``(p, M)``, without the cost of the variances."""
        return self.warp.raw(to_numpy(self.posterior.mean(self.tensor(x)).mean(0)).T)

    def sample_paths(self, n_paths: int, rng: Rng, active: Array | None = None) -> SamplePaths:
        """Return ``n_paths`` Thompson samples: functions drawn from the posterior.

        They use random features, or the Nyström method if there is an ``active`` set. Their values
        are rounded far below the noise floor: copies of a point must tie, or rounding errors would
        steer the search.
        """
        if active is None:
            paths = feature_paths(self.posterior, n_paths, rng)
        else:
            paths = nystrom_paths(self.posterior, self.tensor(active), n_paths, rng)
        k, thresholds = self.n_objectives, self.warp.thresholds(self.n_objectives)

        def evaluate(x: Array) -> tuple[Array, Array]:
            values = to_numpy(paths(self.tensor(x[..., None, :, :])).mT).round(decimals=6)
            return values[..., :k], (values[..., k:] - thresholds).clip(min=0).sum(axis=-1)

        return evaluate

    def condition_on(self, x: Array, outputs: Array) -> "Surrogate":
        """Return the kriging believer: ``outputs`` ``(p, M)`` observed at ``x`` as predicted."""
        tensors = map(self.tensor, (x, outputs.T, self.error_variance[:, None]))
        return replace(self, posterior=self.posterior.condition_on(*tensors))

    def with_sampled_hyperparameters(self, n_draws: int, rng: Rng) -> "Surrogate":
        """Return the model under ``n_draws`` samples of the hyperparameters, not their mode."""
        data, trend = self.posterior.data, self.posterior.trend
        model = sample_hyperparameters(self.options, data, self.mode, n_draws, rng)
        return replace(self, posterior=Posterior.of(model, data, trend))

    def leave_one_out(self) -> list[LeaveOneOut]:
        """Return each output's measurements beside their predictions from the other rows."""
        return leave_one_out(self.posterior, self.mode.theta)

    @property
    def noise_variance(self) -> Array:
        """Each output's fitted noise variance ``(M,)``, or nugget, on the latent scale."""
        return to_numpy(self.posterior.model.noise.mean(0)[:, 0])

    @cached_property
    def nugget_posterior(self) -> tuple[Array, Array]:
        """A grid of noise variances ``(G,)``, and their posterior probabilities ``(G, M)``."""
        posterior, grid = self.posterior, np.geomspace(NOISE_FLOOR, 2.0, num=30)
        return grid, to_numpy(noise_posterior(posterior.model, posterior.data, self.tensor(grid)))

    def with_noise_quantiles(self, levels: Array) -> "Surrogate":
        """Return the model with each nugget at that quantile ``(M,)`` of its posterior."""
        if self.options.deterministic:
            return self
        grid, probabilities = self.nugget_posterior
        theta, old = self.mode.theta.copy(), self.posterior
        for output, p in enumerate(probabilities.T):
            theta[output, NOISE] = np.interp(levels[output], p.cumsum() - p / 2, np.log(grid))
        model = GPModel((1, len(theta)), old.data.x.shape[-1], self.options).load(theta)
        posterior = Posterior.of(model.requires_grad_(False), old.data, old.trend)
        return replace(self, posterior=posterior, mode=self.mode._replace(theta=theta))

    def mean_function(self, columns: Array, unit: Array) -> Callable[[Tensor], Tensor]:
        """Return the latent mean as a function of another model's ``x[columns] / unit``."""
        index, divisor = self.tensor(columns).long(), self.tensor(unit)
        return lambda x: self.posterior.mean(x[..., index] / divisor)

    def tensor(self, values: Array) -> Tensor:
        return to_tensor(values, self.device)

    @cached_property
    def thresholds(self) -> Tensor:
        """Each constraint's zero on the latent scale, ``(C, 1)``."""
        return self.tensor(self.warp.thresholds(self.n_objectives)[:, None])

    @cached_property
    def observation_noise(self) -> Tensor:
        """The noise ``(H, M, 1)`` that entropies are measured with.

        Entropy rewards halving a tiny variance as much as halving a large one. A floor on the
        noise stops the search from refining what is already known well enough.
        """
        known = self.tensor(self.error_variance[:, None] + _ENTROPY_NOISE_FLOOR)
        return self.posterior.model.noise + known

    def botorch_models(self) -> "list[SingleTaskGP]":
        from optuna_mobo._models.botorch_export import botorch_model  # Slow to import.

        data, thetas = self.posterior.data, enumerate(self.mode.theta)
        return [botorch_model(data, output, theta, self.options) for output, theta in thetas]
