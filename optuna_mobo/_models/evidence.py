"""The log marginal likelihood, and its derivatives in closed form for the default kernel."""

import math

import numpy as np
import torch
from torch import Tensor

from optuna_mobo._models.gp import KERNEL, MEAN, NOISE, OUTPUTSCALE, GPModel
from optuna_mobo._models.posterior import Data
from optuna_mobo._tensors import Array, to_numpy


def _factorise(gram: Tensor, mean: Tensor, noise: Tensor, data: Data) -> tuple[Tensor, ...]:
    """Return the log likelihood (``-inf`` if ``K`` is singular), ``L`` and ``K^-1 (y - m)``."""
    factor, failed = torch.linalg.cholesky_ex(data.add_noise(gram, noise))
    residual = ((data.y - mean) * data.seen)[..., None]
    alpha = torch.cholesky_solve(residual, factor)
    value = (
        -0.5 * (residual * alpha).sum((-2, -1))
        - factor.diagonal(dim1=-2, dim2=-1).log().sum(-1)
        - 0.5 * math.log(2 * math.pi) * data.seen.sum(-1, dtype=gram.dtype)
    )
    return torch.where((failed == 0) & value.isfinite(), value, -math.inf), factor, alpha


def log_evidence(model: GPModel, data: Data) -> Tensor:
    """Return the log marginal likelihood ``(H, M)`` of the latent observations."""
    return _factorise(model.kernel(data.x, data.x), model.constant, model.noise, data)[0]


def noise_posterior(model: GPModel, data: Data, variances: Tensor) -> Tensor:
    """Return the probabilities ``(G, M)`` of noise ``variances`` that are evenly spaced in logs.

    The other hyperparameters stay as they are.
    """
    gram, prior = model.kernel(data.x, data.x), model.likelihood.noise_covar.raw_noise_prior
    log_likelihood = torch.cat([_factorise(gram, model.constant, v, data)[0] for v in variances])
    return (log_likelihood + prior.log_prob(variances.log())[:, None]).softmax(dim=0)


def matern_evidence_derivatives(
    theta: Tensor, data: Data, y_derivative: Tensor
) -> tuple[Array, Array, Array]:
    """Return the log likelihood ``(B,)``, its gradient ``(B, P)`` and its average information.

    ``y_derivative`` is the derivative of ``data.y`` with respect to the skew. For a parameter of
    the covariance, with ``alpha = K^-1 (y - m)`` and ``u_i = (dK / dtheta_i) alpha``,

        gradient_i     = (alpha^T u_i - tr(K^-1 dK / dtheta_i)) / 2
        information_ij = u_i^T K^-1 u_j / 2.

    The latter is the mean of the observed and the expected information (Gilmour, Thompson and
    Cullis, 1995). It is positive semi-definite, and costs no more than the gradient.
    """
    positive = theta.exp()
    noise, seen = positive[:, NOISE, None], data.seen[..., None].to(theta.dtype)
    z = data.x * (math.sqrt(5) / positive[:, None, KERNEL])
    z2 = z.square()
    norms = z2.sum(-1, keepdim=True)
    r = torch.baddbmm(norms + norms.mT, z, z.mT, alpha=-2).clamp_min_(0).sqrt_()
    decay = positive[:, OUTPUTSCALE, None, None] * (seen * seen.mT) * r.neg().exp()
    gram = decay * torch.addcmul(r + 1, r, r, value=1 / 3)
    value, factor, alpha = _factorise(gram, theta[:, MEAN, None], noise, data)
    whitener = torch.linalg.solve_triangular(factor, torch.diag_embed(seen[..., 0]), upper=False)
    precision = whitener.mT @ whitener

    # dK / d log l_j = slope * (z_aj - z_bj)^2. Expanding the square turns sums into products.
    slope = decay * (r + 1) / 3
    powers = torch.cat([alpha, alpha * z, alpha * z2], dim=-1)
    s0, s1, s2 = (slope @ powers).split([1, z.shape[-1], z.shape[-1]], dim=-1)
    u_lengths = z2 * s0 - 2 * z * s1 + s2
    weighted = precision * slope
    trace_lengths = 2 * (z2 * weighted.sum(-1, keepdim=True) - z * (weighted @ z)).sum(-2)
    diagonal = precision.diagonal(dim1=-2, dim2=-1)
    fitted_noise = noise * data.noise_share
    trace_noise = (fitted_noise * diagonal).sum(-1, keepdim=True)
    trace_scale = seen.sum(-2) - (data.row_noise(noise) * diagonal).sum(-1, keepdim=True)

    # The skew and the mean move the residual, and the other parameters move the covariance.
    shifts = torch.cat([-y_derivative[..., None], seen], dim=-1)
    u = torch.cat([fitted_noise[..., None] * alpha, gram @ alpha, u_lengths], dim=-1)
    traces = torch.cat([trace_noise, trace_scale, trace_lengths], dim=-1)[:, None]
    gradient = torch.cat([alpha.mT @ shifts, (alpha.mT @ u - traces) / 2], dim=-1)
    whitened = whitener @ torch.cat([shifts, u / math.sqrt(2)], dim=-1)
    rows = [value[:, None, None].expand_as(gradient), gradient, whitened.mT @ whitened]
    packed = to_numpy(torch.cat(rows, dim=1))
    derivatives = np.where(np.isfinite(packed[:, :1]), packed[:, 1:], 0.0)
    return packed[:, 0, 0], derivatives[:, 0], derivatives[:, 1:]
