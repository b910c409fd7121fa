"""A model with prior means against plain NumPy."""

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from optuna_mobo._models import prior_means
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options
from tests.surrogates import CPU, known_surrogate, matern, wavy_data

MEANS = [
    prior_means.PriorMean(lambda x: torch.sin(5 * x[..., 0]).expand(1, 2, -1), 0.25, 0.5),
    prior_means.PriorMean(lambda x: -torch.cos(3 * x.sum(-1)).expand(1, 2, -1), 0.25, 0.5),
]


def test_weights_are_the_mode_of_their_posterior():
    x, y = wavy_data()
    posterior = known_surrogate(x, y, 2, 0.7, 0.01).posterior
    data, process = posterior.data, posterior.model
    weights = prior_means.fit_weights(
        MEANS, prior_means.evaluate_means(MEANS, data.x)[0], data, process
    ).numpy()

    def negative_log_posterior(unknowns, at, values):
        means = np.column_stack([np.sin(5 * at[:, 0]), -np.cos(3 * at.sum(1))])
        residual = values - means @ unknowns[:2] - unknowns[2]
        gram = matern(at, at, 0.7) + 0.01 * np.eye(len(at))
        prior_z = (unknowns[:2] * means.std(0) - 0.25) / 0.5
        return residual @ np.linalg.solve(gram, residual) + prior_z @ prior_z

    for fitted, column in zip(weights, y.T, strict=True):
        seen, bounds = ~np.isnan(column), [(0, None), (0, None), (None, None)]
        reference = minimize(
            negative_log_posterior, np.ones(3), (x[seen], column[seen]), bounds=bounds, tol=1e-12
        )
        assert fitted == pytest.approx(reference.x[:2], abs=1e-4)
    assert weights[0, 0] > 0.5
    assert weights[1, 1] == 0


def test_the_posterior_its_paths_and_its_conditioned_copy_all_have_the_trend():
    x, y = wavy_data(12, noise=0, gaps=False)
    model = fit_surrogate(x, y, 2, Options(CPU, deterministic=True, prior_means=MEANS))
    rng = np.random.default_rng(0)
    conditioned = model.condition_on(rng.random((3, 3)), np.ones((3, 2), bool))
    assert model.posterior.trend.weights.max() > 0.3
    for latent in (
        model.warp.latent(model.median(x)),
        model.predict(x).latent_mean,
        model.sample_paths(1, rng)(x)[0][0],
        model.sample_paths(1, rng, rng.random((8, 3)))(x)[0][0],
    ):
        assert latent == pytest.approx(model.warp.latent(y), abs=0.01)
    anywhere = rng.random((20, 3))
    assert conditioned.median(anywhere) == pytest.approx(model.median(anywhere), abs=1e-5)
