"""Models with known hyperparameters, and a plain NumPy Gaussian process to check them against."""

from dataclasses import replace

import numpy as np
import torch
from scipy.spatial.distance import cdist

from optuna_mobo._models.evidence import matern_prior
from optuna_mobo._models.fitting import fit_surrogate, pad
from optuna_mobo._models.posterior import Posterior
from optuna_mobo._models.surrogate import Options
from optuna_mobo._models.warps import Warp

CPU = torch.device("cpu")


def tensor(values):
    return torch.as_tensor(np.array(values), dtype=torch.float64)


def matern(a, b, lengthscale):
    r = np.sqrt(5) * cdist(a / lengthscale, b / lengthscale)
    return (1 + r + r**2 / 3) * np.exp(-r)


def exact_posterior(x, y, at, lengthscale, noise):
    """Mean and covariance at `at`, under a zero mean and unit variance."""
    cross = matern(at, x, lengthscale)
    gain = np.linalg.solve(matern(x, x, lengthscale) + noise * np.eye(len(x)), cross.T).T
    return gain @ y, matern(at, at, lengthscale) - gain @ cross.T


def known_surrogate(x, y, n_objectives, lengthscale, noise):
    """The model of `exact_posterior` for every column of `y`, with no warp."""
    m, d = y.shape[1], x.shape[1]
    theta = tensor([0, np.log(noise), 0] + [np.log(lengthscale)] * d).expand(1, m, -1)
    warp = Warp(*(torch.full((m, 1), v, dtype=torch.float64) for v in (0, 1e6, 0, 1e-6)))
    posterior = Posterior.of(matern_prior(theta), pad(x, y, CPU))
    fitted = fit_surrogate(x, y, n_objectives, Options(CPU))
    return replace(fitted, posterior=posterior, warp=warp)


def wavy_data(n=30, d=3, seed=0, noise=0.05, gaps=True):
    """Two outputs, observed on different rows."""
    rng = np.random.default_rng(seed)
    x = rng.random((n, d))
    y = np.stack([np.sin(5 * x[:, 0]) + x[:, -1], np.cos(3 * x.sum(1))], axis=1)
    y += noise * rng.standard_normal(y.shape)
    if gaps:
        y[::4, 0] = y[1::3, 1] = np.nan
    return x, y
