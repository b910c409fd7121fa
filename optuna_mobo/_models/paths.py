"""Thompson samples, or sample paths: functions drawn from the posterior, to evaluate anywhere."""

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

_N_FEATURES = 128  # random Fourier features of a path; by hand
_BANDWIDTH = 0.1  # h of qPOTS equation 6, in the unit cube; by hand


def feature_paths(posterior: Posterior, n_paths: int, rng: Rng) -> Paths:
    """Return Thompson samples made of random Fourier features, for the default kernel.

    A prior path ``g`` is corrected exactly at the data (Matheron's rule):

        f(x) = mean + g(x) + k(x, X) (k(X, X) + noise I)^-1 (y - mean - g(X) - epsilon)
    """
    model, data = posterior.model, posterior.data
    tensor = partial(to_tensor, device=posterior.device)
    m, _, d = data.x.shape

    # The spectrum of Matérn 5/2 is a multivariate Student t with five degrees of freedom. All paths
    # have the same features, so that many cost little more than one.
    student = rng.standard_normal((m, d, _N_FEATURES))
    student /= np.sqrt(rng.chisquare(5, (m, 1, _N_FEATURES)) / 5)
    frequency = tensor(student) / model.covar_module.base_kernel.lengthscale.mT
    phase = tensor(rng.uniform(0, 2 * math.pi, (m, 1, _N_FEATURES)))
    amplitude = tensor(rng.standard_normal((n_paths, m, _N_FEATURES)))
    amplitude = amplitude * (2 * model.prior_variance(data.x) / _N_FEATURES).sqrt()

    def prior_path(x: Tensor) -> Tensor:
        return model.constant + weighted_sum((x @ frequency).add_(phase).cos_(), amplitude)

    epsilon = tensor(rng.standard_normal((n_paths, *data.y.shape)))
    epsilon = epsilon * data.row_noise(model.noise).sqrt()
    weights = posterior.solve(data.y - prior_path(data.x) - epsilon)
    return lambda x: posterior.with_trend(
        x, prior_path(x) + kernel_product(model, x, data.x, weights)
    )


def nystrom_paths(posterior: Posterior, active: Tensor, n_paths: int, rng: Rng) -> Paths:
    """Return Thompson samples by the Nyström method on the ``active`` set ``Z``, for any kernel.

        f(x) = mean(x) + cov(x, Z) cov(Z, Z)^(-1/2) z,        z ~ N(0, I)

    This is exact at ``Z``. Elsewhere it lacks the variance that the values at ``Z`` do not explain.
    """
    model, data = posterior.model, posterior.data
    at_active = posterior.project(active)
    covariance = posterior.covariance(at_active, at_active)
    jitter = model.noise.clamp_max(1e-6)[..., None] * identity_like(covariance)
    factor = cholesky(covariance + jitter)
    z = to_tensor(rng.standard_normal((n_paths, len(data.x), len(active), 1)), posterior.device)
    on_active = torch.linalg.solve_triangular(factor.mT, z, upper=True)

    # cov(x, Z) = k(x, Z) - k(x, X) K^-1 k(X, Z): the path is one expansion over X and Z.
    correction = posterior.whitener @ (at_active.whitened.mT @ on_active)
    on_data = posterior.weights[..., None] - correction
    basis_points = torch.cat([data.x, active.expand(len(data.x), -1, -1)], dim=-2)
    weights = torch.cat([on_data, on_active], dim=-2).squeeze(-1)
    return lambda x: posterior.with_trend(
        x, model.constant + kernel_product(model, x, basis_points, weights)
    )


def active_set(
    candidates: Array, front: Array, rng: Rng, n_near: int = 128, n_far: int = 64
) -> Array:
    """Return the Nyström active set: mostly those ``candidates`` that are near ``front``.

    qPOTS Algorithm 2 accepts candidates with the kernel density of equation 6, which accepts almost
    nothing in ten dimensions. So candidates are ranked by their margin in that test, and the best
    ``n_near`` are kept. ``n_far`` random others keep the paths exploring.
    """
    log_density = logsumexp(-cdist(candidates, front, "sqeuclidean") / (2 * _BANDWIDTH**2), axis=1)
    order = np.argsort(rng.exponential(size=len(candidates)) + log_density, kind="stable")[::-1]
    far = rng.permutation(order[n_near:])[:n_far]
    return np.unique(candidates[np.concatenate([order[:n_near], far])], axis=0)
