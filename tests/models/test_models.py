"""The tuned path against GPyTorch, and sample paths against the posterior."""

import os
import subprocess
import sys
from pathlib import Path

import gpytorch
import numpy as np
import pytest
import torch
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.kernels import MaternKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy import integrate, stats

from optuna_mobo._errors import NumericalError
from optuna_mobo._models import botorch_route, evidence, products, warps
from optuna_mobo._models.fitting import fit_surrogate, unwarped, with_sampled_hyperparameters
from optuna_mobo._models.paths import active_set, feature_paths, nystrom_paths
from optuna_mobo._models.slice_sampling import slice_sample
from optuna_mobo._models.surrogate import Options
from optuna_mobo._models.warps import Warp
from optuna_mobo._tensors import cholesky
from tests.surrogates import CPU, exact_posterior, known_surrogate, tensor, wavy_data


@pytest.fixture(scope="module", params=["measured", "doubted"])
def fitted(request):
    x, y = wavy_data()
    doubt = np.random.default_rng(0).uniform(-0.5, 0.5, y.shape).clip(min=0)
    return fit_surrogate(x, y, 2, Options(CPU), extra_noise=doubt * (request.param == "doubted"))


def gpytorchs_log_posterior(model):
    (x,), y = model.train_inputs, model.train_targets
    return len(y) * ExactMarginalLogLikelihood(model.likelihood, model.train())(model(x), y)


def theta_gradient(model):
    kernel = model.covar_module
    parameters = [
        model.mean_module.raw_constant,
        botorch_route._learned_noise(model.likelihood).raw_noise,
        kernel.raw_outputscale,
        kernel.base_kernel.raw_lengthscale,
    ]
    gradients = torch.autograd.grad(gpytorchs_log_posterior(model), parameters)
    return torch.cat([gradient.flatten() for gradient in gradients])


@pytest.mark.parametrize("output", [0, 1])
def test_marginal_likelihood_and_gradient_agree_with_gpytorch(fitted, output):
    prior, data = fitted.hyperprior, fitted.posterior.data
    theta = fitted.mode.theta + tensor(np.random.default_rng(0).normal(0, 0.5, (2, 6)))
    value, gradient, _ = evidence.log_evidence_derivatives(theta, data)
    model = botorch_route.build_model(data, output, theta[output], prior)

    hyperprior = torch.distributions.Normal(prior.centre, prior.spread)
    expected = (
        botorch_route.log_posterior(model).detach() - hyperprior.log_prob(theta[output]).sum()
    )
    torch.testing.assert_close(botorch_route.log_posterior(model), gpytorchs_log_posterior(model))
    pull = (theta[output] - prior.centre) / prior.spread**2
    torch.testing.assert_close(value[output], expected, rtol=1e-9, atol=0)
    torch.testing.assert_close(evidence.log_evidence(theta, data), value)
    torch.testing.assert_close(gradient[output], theta_gradient(model) + pull, rtol=1e-7, atol=1e-9)


def test_posterior_agrees_with_gpytorch(fitted):
    at = tensor(np.random.default_rng(1).random((7, 3)))
    projection = fitted.posterior.project(at)
    covariance = fitted.posterior.covariance(projection, projection)[0]
    for output, model in enumerate(fitted.botorch_models()):
        with torch.no_grad():
            expected = model.eval()(at)
            torch.testing.assert_close(projection.mean[0, output], expected.mean)
            torch.testing.assert_close(covariance[output], expected.covariance_matrix)


@pytest.mark.parametrize("seed", range(4))
def test_newton_steps_reach_the_mode_that_botorch_finds(seed):
    surrogate = fit_surrogate(*wavy_data(n=40, seed=seed), 2, Options(CPU))
    prior = surrogate.hyperprior
    for output, ours in enumerate(surrogate.botorch_models()):
        theirs = botorch_route.build_model(surrogate.posterior.data, output, prior.centre, prior)
        fit_gpytorch_mll_scipy(ExactMarginalLogLikelihood(theirs.likelihood, theirs))
        assert botorch_route.log_posterior(ours) > botorch_route.log_posterior(theirs) - 0.2


@pytest.mark.parametrize(
    "kernel", [None, lambda d: MaternKernel(ard_num_dims=d)], ids=["own", "user"]
)
def test_a_doubted_row_hardly_moves_the_model_and_adds_no_noise_to_the_rest(kernel):
    x, y = wavy_data(n=40, d=2, noise=0, gaps=False)
    wrong, doubt = y.copy(), np.zeros_like(y)
    wrong[:8], doubt[:8] = -y[:8], 4.0
    model = fit_surrogate(x, wrong, 2, Options(CPU, kernel), extra_noise=doubt)
    with torch.no_grad():
        predicted = model.warp.raw(model.posterior.mean(tensor(x)))[0].numpy().T
    assert np.abs(predicted - y)[:8].max() < 0.3  # Believed, those rows would be off by 2.
    assert model.posterior.prior.noise.max() < 1e-3


def test_a_noiseless_ripple_is_not_taken_for_noise():
    noises = []
    for seed in range(8):  # TNK's first constraint, near its boundary, where a search samples it.
        rng = np.random.default_rng(seed)
        angle, radius = rng.uniform(0, np.pi / 2, 40), rng.normal(1, 0.05, 40)
        near = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        x = np.vstack([near, rng.uniform(0, np.pi, (20, 2))])
        y = 1 + 0.1 * np.cos(16 * np.arctan2(*x.T)) - (x**2).sum(1)
        model = fit_surrogate(x / np.pi, y[:, None], 0, Options(CPU))
        noises.append(float(model.posterior.prior.noise.sqrt()) * y.std())
    assert np.median(noises) < 0.02  # The ripple's own deviation is 0.07.


def test_noise_is_learned_unless_the_objective_is_deterministic():
    x, y = wavy_data(n=150, d=2, noise=0.1, gaps=False)
    noise = fit_surrogate(x, y, 2, Options(CPU)).posterior.prior.noise.flatten().numpy()
    # The standard error of a standard deviation from 150 rows is 6%.
    np.testing.assert_allclose(np.sqrt(noise) * y.std(0), 0.1, rtol=0.24)
    exact = fit_surrogate(x, y, 2, Options(CPU, deterministic=True))
    np.testing.assert_allclose(exact.posterior.prior.noise, evidence.NOISE_FLOOR)


def test_only_a_heavy_tailed_output_is_warped():
    x, y = wavy_data(n=40, d=2, noise=0, gaps=False)
    y[:, 1] = np.exp(4 * y[:, 1])
    bend = fit_surrogate(x, y, 2, Options(CPU)).warp.bend.flatten().numpy() / np.ptp(y, axis=0)
    assert bend[0] > 100
    assert bend[1] < 1


@pytest.mark.parametrize("bend", [0.3, 1e4])
def test_expected_shortfall_agrees_with_quadrature(bend):
    scale = np.arcsinh(1 / bend)
    warp = Warp(*(tensor([[value]]) for value in (2.0, bend, 0.5 * scale, scale)))
    for level in (-1.0, 2.5, 6.0):

        def integrand(z, level=level):
            return (level - 2 - bend * np.sinh(scale * (0.5 + z))) * stats.norm.pdf(z, 0.2, 0.7)

        end = np.arcsinh((level - 2) / bend) / scale - 0.5
        ours = warp.expected_shortfall(tensor([[0.2]]), tensor([[0.49]]), tensor([[level]]))
        assert float(ours) == pytest.approx(integrate.quad(integrand, -12, end)[0], rel=1e-5)


def assert_moments(draws, mean, covariance):
    """Within five standard errors, entry by entry."""
    n, variance = len(draws), np.diag(covariance)
    assert (np.abs(draws.mean(0) - mean) < 5 * np.sqrt(variance / n)).all()
    centred = draws - mean
    products_ = centred[:, :, None] * centred[:, None, :]
    assert (np.abs(products_.mean(0) - covariance) < 5 * products_.std(0) / np.sqrt(n)).all()


@pytest.mark.parametrize("method", ["features", "nystrom"])
def test_paths_have_the_posteriors_mean_and_covariance(method):
    x, y = wavy_data(n=10, d=2, gaps=False)
    posterior = known_surrogate(x, y[:, :1], 1, 0.4, 0.01).posterior
    rng = np.random.default_rng(0)
    at = rng.random((6, 2))
    if method == "features":
        paths = feature_paths(posterior, 3000, rng)
    else:  # `at` is not in the active set.
        active = active_set(rng.random((1024, 2)), at, rng)
        paths = nystrom_paths(posterior, tensor(active), 3000, rng)
    draws = paths(tensor(at))
    assert_moments(draws[:, 0].numpy(), *exact_posterior(x, y[:, 0], at, 0.4, 0.01))
    torch.testing.assert_close(paths(tensor(at[:2])), draws[..., :2])  # One fixed function.


def test_active_set_favours_the_front_but_keeps_far_points_in_ten_dimensions():
    rng = np.random.default_rng(0)
    candidates, front = rng.random((2000, 10)), np.full((1, 10), 0.3)
    everyone = np.linalg.norm(candidates - front, axis=1)
    kept = np.linalg.norm(active_set(candidates, front, rng) - front, axis=1)
    assert len(kept) > 100
    assert np.median(kept) < np.quantile(everyone, 0.1)
    assert (kept > np.median(everyone)).sum() > 10


def test_believing_a_point_keeps_the_mean_and_removes_its_variance(fitted):
    at = np.random.default_rng(2).random((3, 3))
    believer = fitted.believing(at[:1], np.array([[True, False]]))
    (mean, variance), (same, less) = (m.posterior.moments(tensor(at)) for m in (fitted, believer))
    noise = fitted.posterior.prior.noise[0, 0, 0]
    torch.testing.assert_close(same, mean)
    torch.testing.assert_close(less[0, 1], variance[0, 1])
    torch.testing.assert_close(less[0, 0, 0], 1 / (1 / variance[0, 0, 0] + 1 / noise))


def test_slice_sampling_has_the_targets_moments_even_from_a_poor_shape():
    covariance = np.array([[1.0, 0.6], [0.6, 0.5]])
    target = torch.distributions.MultivariateNormal(tensor([1, -1]), tensor(covariance))
    start, shape = tensor(np.zeros((2000, 2))), tensor(np.eye(2))
    draws = slice_sample(target.log_prob, start, shape, 60, np.random.default_rng(0))
    assert_moments(draws.numpy(), np.array([1, -1]), covariance)


def test_sampled_hyperparameters_agree_with_importance_sampling_from_the_prior():
    x, y = wavy_data(n=6, d=1, gaps=False)
    surrogate = fit_surrogate(x, y[:, :1], 1, Options(CPU))
    prior, rng = surrogate.hyperprior, np.random.default_rng(0)
    theta = prior.centre + prior.spread * tensor(rng.standard_normal((60_000, 1, 4)))
    inside = ((theta >= prior.low) & (theta <= prior.high)).all(-1)
    weights = (evidence.log_evidence(theta, surrogate.posterior.data).exp() * inside).flatten()
    mean = np.average(theta[:, 0, 3], weights=weights)
    std = np.sqrt(np.average((theta[:, 0, 3].numpy() - mean) ** 2, weights=weights))

    sampled = with_sampled_hyperparameters(surrogate, 100, rng)
    draws = sampled.posterior.prior.kernel.lengthscale.log().flatten().numpy()
    assert abs(draws.mean() - mean) < 4 * std / np.sqrt(100)
    assert draws.std() == pytest.approx(std, rel=0.3)


def test_a_users_kernel_goes_through_the_same_posterior():
    def kernel(d):
        return gpytorch.kernels.LinearKernel() + gpytorch.kernels.RBFKernel(ard_num_dims=d)

    surrogate = fit_surrogate(*wavy_data(), 2, Options(CPU, kernel))
    at = tensor(np.random.default_rng(1).random((5, 3)))
    with torch.no_grad():
        mean, variance = surrogate.posterior.moments(at)
        for output, model in enumerate(surrogate.botorch_models()):
            expected = model.eval()(at)
            torch.testing.assert_close(mean[0, output], expected.mean)
            torch.testing.assert_close(variance[0, output], expected.variance)


def test_jitter_rescues_a_singular_matrix_but_not_an_indefinite_one():
    singular = torch.ones(3, 3, dtype=torch.float64)
    factor = cholesky(singular)
    torch.testing.assert_close(factor @ factor.T, singular)
    with pytest.raises(NumericalError):
        cholesky(tensor([[1, 2], [2, 1]]))


def test_chunked_products_agree_with_one_dense_product(fitted):
    posterior, at = fitted.posterior, tensor(np.random.default_rng(0).random((20_000, 3)))
    torch.testing.assert_close(posterior.mean(at), posterior.project(at).mean)


def keops_agrees():
    posterior = fit_surrogate(*wavy_data(), 2, Options(CPU)).posterior
    at = tensor(np.random.default_rng(0).random((500, 3)))
    arguments = posterior.prior.kernel, at, posterior.data.x, posterior.weights
    dense = products.dense_product(*arguments)
    products._KEOPS_ENTRIES, products.dense_product = 0, None
    torch.testing.assert_close(products.kernel_product(*arguments), dense)


@pytest.mark.slow
def test_keops_products_agree_with_dense_ones():
    keops = Path(sys.prefix) / "keops"
    if not keops.exists():
        pytest.skip("PyKeOps is not installed; `make test-slow` installs it")
    script = "from tests.models.test_models import keops_agrees; keops_agrees()"
    environment = os.environ | {"PYTHONPATH": str(keops)}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", script], check=True, cwd=root, env=environment)


def test_the_unwarped_model_is_the_fit_that_no_warp_was_offered_to(monkeypatch):
    x, y = wavy_data(40, noise=0.01)
    y = np.c_[np.exp(2 * y[:, 0]), np.expm1(4 * y[:, 1] + 4)]  # an objective and a constraint
    model = fit_surrogate(x, y, 1, Options(CPU))
    assert model.warm_start.warps.all()
    monkeypatch.setattr(warps, "_BENDS", (1e4, 1e4))
    linear, at = fit_surrogate(x, y, 1, Options(CPU)), tensor(wavy_data(seed=1)[0])
    ours, warped, expected = (
        torch.cat(each.posterior.moments(at)) for each in (unwarped(model), model, linear)
    )
    np.testing.assert_allclose(ours[:, 0], expected[:, 0], atol=0.05)
    np.testing.assert_allclose(ours[:, 1], warped[:, 1], atol=0.05)
    assert (warped - expected)[:, 0].abs().max() > 0.5
