"""Sample paths and samples of the hyperparameters, against the distributions they come from."""

import numpy as np
import pytest
import torch
from gpytorch.kernels import RBFKernel
from gpytorch.priors import NormalPrior
from scipy import stats

from optuna_mobo._models import slice_sampling
from optuna_mobo._models.evidence import log_evidence
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import SKEW, GPModel, Options
from optuna_mobo._models.paths import active_set
from optuna_mobo._models.slice_sampling import slice_sample
from tests.surrogates import CPU, exact_posterior, known_surrogate, wavy_data


def assert_moments(draws, mean, covariance):
    """Assert agreement within five standard errors, entry by entry."""
    n, variance = len(draws), np.diag(covariance)
    assert (np.abs(draws.mean(0) - mean) < 5 * np.sqrt(variance / n)).all()
    centred = draws - mean
    products = centred[:, :, None] * centred[:, None, :]
    assert (np.abs(products.mean(0) - covariance) < 5 * products.std(0) / np.sqrt(n)).all()


@pytest.mark.parametrize("method", ["features", "nystrom"])
def test_paths_have_the_posteriors_mean_and_covariance(method):
    x, y = wavy_data(n=10, d=2, gaps=False)
    model = known_surrogate(x, y[:, :1], 1, 0.4, 0.01)
    rng = np.random.default_rng(0)
    at = rng.random((6, 2))
    if method == "features":  # Paths of one call share their features, so these need many calls.
        draws = np.vstack([model.sample_paths(2, rng)(at)[0] for _ in range(800)])
    else:  # `at` is not in the active set.
        draws = model.sample_paths(3000, rng, active_set(rng.random((1024, 2)), at, rng))(at)[0]
    assert_moments(draws[..., 0], *exact_posterior(x, y[:, 0], at, 0.4, 0.01))


@pytest.mark.parametrize("active", [None, np.eye(2)], ids=["features", "nystrom"])
def test_a_path_is_one_function_whether_its_points_are_shared_or_its_own(active):
    rng = np.random.default_rng(0)
    paths = known_surrogate(*wavy_data(n=10, d=2), 1, 0.4, 0.01).sample_paths(3, rng, active)
    per_path = rng.random((3, 5, 2))
    for path, (objectives, violation) in enumerate(zip(*paths(per_path), strict=True)):
        shared = paths(per_path[path])
        np.testing.assert_allclose(shared[0][path], objectives, atol=2e-6)
        np.testing.assert_allclose(shared[1][path], violation, atol=2e-6)


def test_active_set_favours_the_front_but_keeps_far_points_in_ten_dimensions():
    rng = np.random.default_rng(0)
    candidates, front = rng.random((2000, 10)), np.full((1, 10), 0.3)
    all_distances = np.linalg.norm(candidates - front, axis=1)
    kept = np.linalg.norm(active_set(candidates, front, rng) - front, axis=1)
    assert len(kept) > 100
    assert np.median(kept) < np.quantile(all_distances, 0.1)
    assert (kept > np.median(all_distances)).sum() > 10


def test_slice_sampling_has_the_targets_moments_even_from_a_poor_covariance_estimate():
    mean, covariance = np.array([1, -1]), np.array([[1.0, 0.6], [0.6, 0.5]])
    target, rng = stats.multivariate_normal(mean, covariance), np.random.default_rng(0)
    draws = slice_sample(target.logpdf, np.zeros((2000, 2)), np.eye(2), 60, rng)
    assert_moments(draws, mean, covariance)


def test_long_chains_of_hyperparameters_agree_with_importance_sampling(monkeypatch):
    for limit in "_STEPS_PER_PARAMETER", "_MAX_STEPS":
        monkeypatch.setattr(slice_sampling, limit, 150)
    x, y = wavy_data(n=6, d=1, gaps=False)
    surrogate, rng = fit_surrogate(x, y[:, :1], 1, Options(CPU)), np.random.default_rng(0)
    model = GPModel((60_000, 1), 1, Options(CPU))
    (prior_mean, precision), (low, high) = model.normal_prior(), model.bounds()
    theta = rng.multivariate_normal(prior_mean, np.linalg.inv(precision), 60_000)
    theta[:, SKEW] = surrogate.mode.theta[0, SKEW]
    inside = ((theta >= low) & (theta <= high)).all(axis=1)
    with torch.no_grad():
        weights = log_evidence(model.load(theta), surrogate.posterior.data).exp().numpy()[:, 0]
    mean = np.average(theta[:, -1], weights=weights * inside)
    std = np.sqrt(np.average((theta[:, -1] - mean) ** 2, weights=weights * inside))

    draws = surrogate.with_sampled_hyperparameters(400, rng).posterior.model.as_rows()
    assert abs(draws[:, -1].mean() - mean) < 4 * std / np.sqrt(200)
    assert draws[:, -1].std() == pytest.approx(std, rel=0.3)
    assert (draws[:, SKEW] == surrogate.mode.theta[0, SKEW]).all()


def test_the_prior_of_a_users_kernel_holds_in_its_fit_and_in_its_samples():
    def kernel(d):
        return RBFKernel(lengthscale_prior=NormalPrior(0.7, 0.01))

    surrogate = fit_surrogate(*wavy_data(n=12), 2, Options(CPU, kernel))
    for model in surrogate, surrogate.with_sampled_hyperparameters(2, np.random.default_rng(0)):
        for copy in model.posterior.model.covar_module.base_kernel.kernels:
            assert copy.lengthscale.item() == pytest.approx(0.7, abs=0.06)


def test_a_prediction_under_sampled_hyperparameters_has_the_moments_of_their_mixture():
    rng = np.random.default_rng(0)
    model = fit_surrogate(*wavy_data(n=8), 2, Options(CPU)).with_sampled_hyperparameters(5, rng)
    at = rng.random((3, 3))
    means, variances = (m.detach().numpy() for m in model.posterior.moments(model.tensor(at)))
    draws = rng.normal(means, np.sqrt(variances), (20_000, 5, 2, 3)).reshape(-1, 2, 3)
    predicted = model.predict(at)
    np.testing.assert_allclose(predicted.latent_mean, draws.mean(axis=0).T, atol=0.03)
    np.testing.assert_allclose(predicted.latent_std, draws.std(axis=0).T, rtol=0.03)
