"""The tuned path's marginal likelihood, with its gradient and curvature in closed form.

A process is described by ``theta = (mean, log noise, log variance, log length scales...)``, the
raw parameters of the model in ``botorch_route.py``. ``B`` processes make it ``(B, 3 + d)``.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from optuna_mobo._models.kernels import Matern, distances
from optuna_mobo._models.posterior import Data, Prior
from optuna_mobo._tensors import Array, to_tensor

MEAN, NOISE, VARIANCE, LENGTHSCALES = 0, 1, 2, slice(3, None)
NOISE_FLOOR = 1e-7
_KIN_SHARED, _KIN_OWN = 2.0, 0.2  # deviations of the log length scales of kindred inputs


class Hyperprior(NamedTuple):
    """A normal prior on ``theta``, cut off where floating point would suffer."""

    centre: Tensor
    spread: Tensor
    low: Tensor
    high: Tensor
    precision: Tensor  # (3 + d, 3 + d)

    def log_density(self, theta: Tensor) -> Tensor:
        away = theta - self.centre
        return -0.5 * (away @ self.precision * away).sum(-1)


def hyperprior(
    n_inputs: int, deterministic: bool, device: torch.device, kin: Array | None = None
) -> Hyperprior:
    """Length scales grow like the cube's diagonal, so complexity does not grow with the inputs.

    Inputs that are ``kin`` only restate another. They move as one, since few rows bear on each.
    """
    kin = np.concatenate([[-1] * 3, np.full(n_inputs, -1) if kin is None else kin])
    log = math.log
    mean = (0.0, 2.0, -50.0, 50.0)
    noise = (log(1e-4), 4.0, log(NOISE_FLOOR), log(2.0))
    if deterministic:
        noise = (log(NOISE_FLOOR), 1.0, log(NOISE_FLOOR), log(NOISE_FLOOR))
    variance = (log(2.0), 2.0, log(1e-3), log(1e4))
    lengthscale = (log(0.4 * math.sqrt((kin[LENGTHSCALES] < 0).sum())), 1.0, log(5e-3), log(1e3))
    centre, spread, low, high = np.array([mean, noise, variance] + [lengthscale] * n_inputs).T
    shared = _KIN_SHARED**2 * (np.equal.outer(kin, kin) & (kin >= 0))
    covariance = np.diag(np.where(kin < 0, spread, _KIN_OWN) ** 2) + shared
    fields = centre, covariance.diagonal() ** 0.5, low, high, np.linalg.inv(covariance)
    return Hyperprior(*(to_tensor(field, device) for field in fields))


def rough_start(prior: Hyperprior) -> Tensor:
    """Short length scales and no noise. From the centre, a fit takes a ripple for noise."""
    theta = prior.centre.clone()
    theta[NOISE] = math.log(1e-6)
    theta[LENGTHSCALES] -= math.log(4)
    return theta


def _unpack(theta: Tensor) -> tuple[Matern, Tensor, Tensor]:
    kernel = Matern(theta[..., None, LENGTHSCALES].exp(), theta[..., VARIANCE, None].exp())
    return kernel, theta[..., MEAN, None], theta[..., NOISE, None].exp()


def matern_prior(theta: Tensor) -> Prior:
    return Prior(*_unpack(theta))


def _factorise(gram: Tensor, mean: Tensor, noise: Tensor, data: Data) -> tuple[Tensor, ...]:
    """The log likelihood (``-inf`` where ``K`` will not factorise), ``L`` and ``K^-1 (y - m)``."""
    factor, failed = torch.linalg.cholesky_ex(data.noisy(gram, noise))
    residual = ((data.y - mean) * data.seen)[..., None]
    alpha = torch.cholesky_solve(residual, factor)
    value = (
        -0.5 * (residual * alpha).sum((-2, -1))
        - factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        - 0.5 * math.log(2 * math.pi) * data.seen.sum(-1, dtype=gram.dtype)
    )
    return torch.where((failed == 0) & value.isfinite(), value, -math.inf), factor, alpha


def log_evidence(theta: Tensor, data: Data) -> Tensor:
    kernel, mean, noise = _unpack(theta)
    return _factorise(kernel(data.x, data.x), mean, noise, data)[0]


def log_evidence_derivatives(theta: Tensor, data: Data) -> tuple[Tensor, Tensor, Tensor]:
    """The log likelihood ``(B,)``, its gradient ``(B, 3 + d)`` and its average information.

    With ``alpha = K^-1 (y - m)`` and ``u_i = (dK / dtheta_i) alpha``,

        gradient_i     = (alpha^T u_i - tr(K^-1 dK / dtheta_i)) / 2
        information_ij = u_i^T K^-1 u_j / 2.

    The latter is the mean of the observed and the expected information (Gilmour, Thompson and
    Cullis, 1995): positive semi-definite, and no dearer than the gradient.
    """
    kernel, mean, noise = _unpack(theta)
    seen = data.seen[..., None].to(theta.dtype)
    z = kernel.scaled(data.x)
    r = distances(z, z)
    amplitude = kernel.variance[..., None] * (seen * seen.mT)
    decay = amplitude * r.neg().exp()
    gram = decay * torch.addcmul(r + 1, r, r, value=1 / 3)
    value, factor, alpha = _factorise(gram, mean, noise, data)
    whitener = torch.linalg.solve_triangular(factor, torch.diag_embed(seen[..., 0]), upper=False)
    precision = whitener.mT @ whitener

    # dK / d log l_j = slope * (z_aj - z_bj)^2. Expanding the square turns sums into products.
    slope = decay * (r + 1) / 3
    z2 = z.square()
    powers = torch.cat([alpha, alpha * z, alpha * z2], dim=-1)
    s0, s1, s2 = (slope @ powers).split([1, z.shape[-1], z.shape[-1]], dim=-1)
    u_lengths = z2 * s0 - 2 * z * s1 + s2
    weighted = precision * slope
    trace_lengths = 2 * (z2 * weighted.sum(-1, keepdim=True) - z * (weighted @ z)).sum(-2)
    diagonal = precision.diagonal(dim1=-2, dim2=-1)
    trace_noise = noise * diagonal.sum(-1, keepdim=True)
    trace_variance = seen.sum(-2) - ((noise + data.extra_noise) * diagonal).sum(-1, keepdim=True)

    u = torch.cat([noise[..., None] * alpha, gram @ alpha, u_lengths], dim=-1)
    traces = torch.cat([trace_noise, trace_variance, trace_lengths], dim=-1)
    gradient = torch.cat([alpha.sum(-2), ((alpha * u).sum(-2) - traces) / 2], dim=-1)
    whitened = whitener @ torch.cat([seen, u / math.sqrt(2)], dim=-1)
    return value, gradient, whitened.mT @ whitened
