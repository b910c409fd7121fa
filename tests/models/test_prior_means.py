"""A model with prior means against plain NumPy."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from optuna_mobo._models import prior_means
from optuna_mobo._models.evidence import matern_prior
from optuna_mobo._models.fitting import fit_surrogate, pad
from optuna_mobo._models.paths import feature_paths, nystrom_paths
from optuna_mobo._models.surrogate import Options
from tests.surrogates import CPU, matern, tensor, wavy_data

MEANS = [
    prior_means.PriorMean(lambda x: torch.sin(5 * x[..., 0]).expand(1, 2, -1), 0.25, 0.5),
    prior_means.PriorMean(lambda x: -torch.cos(3 * x.sum(-1)).expand(1, 2, -1), 0.25, 0.5),
]


def test_weights_are_the_mode_of_their_posterior():
    x, y = wavy_data()
    data = pad(x, y, CPU)
    process = matern_prior(tensor([0, np.log(0.01), 0, *np.log([0.7] * 3)]).expand(2, -1))
    weights = prior_means.fit_weights(
        MEANS, prior_means.evaluate_means(MEANS, data.x)[0], data, process
    ).numpy()

    def cost(unknowns, at, values):
        advice = np.column_stack([np.sin(5 * at[:, 0]), -np.cos(3 * at.sum(1))])
        residual = values - advice @ unknowns[:2] - unknowns[2]
        gram = matern(at, at, 0.7) + 0.01 * np.eye(len(at))
        surprise = (unknowns[:2] * advice.std(0) - 0.25) / 0.5
        return residual @ np.linalg.solve(gram, residual) + surprise @ surprise

    for own, column in zip(weights, y.T, strict=True):
        seen, bounds = ~np.isnan(column), [(0, None), (0, None), (None, None)]
        slow = minimize(cost, np.ones(3), (x[seen], column[seen]), bounds=bounds, tol=1e-12)
        assert own == pytest.approx(slow.x[:2], abs=1e-4)
    assert weights[0, 0] > 0.5
    assert weights[1, 1] == 0


def test_the_posterior_its_paths_and_its_beliefs_all_have_the_trend():
    x, y = wavy_data(12, noise=0, gaps=False)
    model = fit_surrogate(x, y, 2, Options(CPU, deterministic=True, prior_means=MEANS))
    posterior, rng, at = model.posterior, np.random.default_rng(0), tensor(x)
    latent = model.warp.latent(tensor(y.T)).numpy()
    believing = model.believing(rng.random((3, 3)), np.ones((3, 2), bool)).posterior
    assert posterior.trend.weights.max() > 0.3
    for values in (
        posterior.mean(at),
        posterior.moments(at)[0],
        feature_paths(posterior, 1, rng)(at),
        nystrom_paths(posterior, tensor(rng.random((8, 3))), 1, rng)(at),
    ):
        assert values[0].numpy() == pytest.approx(latent, abs=0.01)
    anywhere = tensor(rng.random((20, 3)))
    assert torch.allclose(believing.mean(anywhere), posterior.mean(anywhere), atol=1e-6)
