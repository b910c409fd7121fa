"""Sample paths: functions drawn once from the posterior, then evaluated anywhere."""

import math
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
import torch
from scipy.spatial.distance import cdist
from scipy.special import logsumexp
from torch import Tensor

from optuna_mobo._models.kernel_products import kernel_product, weighted_sum
from optuna_mobo._models.posterior import Posterior
from optuna_mobo._tensors import Array, Rng, cholesky, identity_like, to_tensor

# From points that broadcast against (S, M, p, d) to latent values (S, M, p).
Paths: TypeAlias = Callable[[Tensor], Tensor]

_N_FEATURES = 128
_BANDWIDTH = 0.1  # h of qPOTS equation 6
_NEAR_POINTS, _FAR_POINTS = 128, 64


def feature_paths(posterior: Posterior, n_paths: int, rng: Rng) -> Paths:
    """A prior path ``g`` of random features, corrected exactly at the data (Matheron's rule).

    f(x) = mean + g(x) + k(x, X) (k(X, X) + noise I)^-1 (y - mean - g(X) - epsilon)
    """
    model, data = posterior.model, posterior.data
    draw = partial(to_tensor, device=posterior.device)
    m, _, d = data.x.shape

    # The spectrum of Matérn 5/2 is a multivariate Student t with five degrees of freedom. All paths
    # have the same features, so that many cost little more than one.
    student = rng.standard_normal((m, d, _N_FEATURES))
    student /= np.sqrt(rng.chisquare(5, (m, 1, _N_FEATURES)) / 5)
    frequency = draw(student) / model.covar_module.base_kernel.lengthscale.mT
    phase = draw(rng.uniform(0, 2 * math.pi, (m, 1, _N_FEATURES)))
    amplitude = draw(rng.standard_normal((n_paths, m, _N_FEATURES)))
    amplitude = amplitude * (2 * model.prior_variance(data.x) / _N_FEATURES).sqrt()

    def prior_path(x: Tensor) -> Tensor:
        return model.constant + weighted_sum((x @ frequency).add_(phase).cos_(), amplitude)

    epsilon = draw(rng.standard_normal((n_paths, *data.y.shape)))
    epsilon = epsilon * (model.noise + data.extra_noise).sqrt()
    weights = posterior.solve(data.y - prior_path(data.x) - epsilon)
    return lambda x: posterior.with_trend(
        x, prior_path(x) + kernel_product(model, x, data.x, weights)
    )


def nystrom_paths(posterior: Posterior, active: Tensor, n_paths: int, rng: Rng) -> Paths:
    """``mean(x) + cov(x, Z) cov(Z, Z)^(-1/2) z`` on the active set ``Z``, for any kernel.

    Exact at ``Z``; elsewhere it lacks the variance that values at ``Z`` do not explain.
    """
    model, data = posterior.model, posterior.data
    at = posterior.project(active)
    covariance = posterior.covariance(at, at)
    jitter = model.noise.clamp_max(1e-6)[..., None] * identity_like(covariance)
    factor = cholesky(covariance + jitter)
    z = to_tensor(rng.standard_normal((n_paths, len(data.x), len(active), 1)), posterior.device)
    on_active = torch.linalg.solve_triangular(factor.mT, z, upper=True)

    # cov(x, Z) = k(x, Z) - k(x, X) K^-1 k(X, Z): the path is one expansion over X and Z.
    on_data = posterior.weights[..., None] - posterior.whitener @ (at.whitened.mT @ on_active)
    centres = torch.cat([data.x, active.expand(len(data.x), -1, -1)], dim=-2)
    weights = torch.cat([on_data, on_active], dim=-2).squeeze(-1)
    return lambda x: posterior.with_trend(
        x, model.constant + kernel_product(model, x, centres, weights)
    )


def active_set(candidates: Array, front: Array, rng: Rng) -> Array:
    """qPOTS Algorithm 2: keep candidates with the density of equation 6 around ``front``.

    That accepts almost nothing in ten dimensions, so candidates are ranked by how narrowly they
    pass or fail the test, a fixed number is kept, and some of the rest keep the paths exploring.
    """
    log_density = logsumexp(-cdist(candidates, front, "sqeuclidean") / (2 * _BANDWIDTH**2), axis=1)
    order = np.argsort(rng.exponential(size=len(candidates)) + log_density, kind="stable")[::-1]
    far = rng.permutation(order[_NEAR_POINTS:])[:_FAR_POINTS]
    return np.unique(candidates[np.concatenate([order[:_NEAR_POINTS], far])], axis=0)
