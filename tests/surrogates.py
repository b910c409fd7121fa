"""Models with known hyperparameters, and a plain NumPy Gaussian process to check them against."""

import numpy as np
import torch
from scipy.spatial.distance import cdist

from optuna_mobo._models.fitting import pad
from optuna_mobo._models.gp import GPModel, Options
from optuna_mobo._models.optimise import MAPEstimate
from optuna_mobo._models.posterior import Data, Posterior
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._models.warps import Warp
from optuna_mobo._tensors import to_tensor

CPU = torch.device("cpu")


def tensor(values):
    return torch.as_tensor(np.array(values), dtype=torch.float64)


def matern(a, b, lengthscale):
    r = np.sqrt(5) * cdist(a / lengthscale, b / lengthscale)
    return (1 + r + r**2 / 3) * np.exp(-r)


def exact_posterior(x, y, at, lengthscale, noise):
    """Return the mean and covariance at `at`, under a zero mean and unit variance."""
    cross = matern(at, x, lengthscale)
    gain = np.linalg.solve(matern(x, x, lengthscale) + noise * np.eye(len(x)), cross.T).T
    return gain @ y, matern(at, at, lengthscale) - gain @ cross.T


def no_warp(m):
    return Warp(*(np.full(m, value) for value in (0.0, 1.0, 1e-9, 0.0, 1.0)))


def known_surrogate(x, y, n_objectives, lengthscale, noise):
    """Return the model of `exact_posterior` for every column of `y`, with no warp."""
    m, d = y.shape[1], x.shape[1]
    theta = np.tile([0, 0, np.log(noise), 0] + [np.log(lengthscale)] * d, (m, 1))
    model = GPModel((1, m), d, Options(CPU)).load(theta).requires_grad_(False)
    posterior = Posterior.of(model, Data(*(to_tensor(field, CPU) for field in pad(x, y))))
    mode = MAPEstimate(theta, None, None, None)
    return Surrogate(posterior, no_warp(m), n_objectives, mode, np.zeros(m))


def wavy_data(n=30, d=3, seed=0, noise=0.05, gaps=True):
    """Return inputs and two outputs, observed on different rows."""
    rng = np.random.default_rng(seed)
    x = rng.random((n, d))
    y = np.stack([np.sin(5 * x[:, 0]) + x[:, -1], np.cos(3 * x.sum(1))], axis=1)
    y += noise * rng.standard_normal(y.shape)
    if gaps:
        y[::4, 0] = y[1::3, 1] = np.nan
    return x, y
