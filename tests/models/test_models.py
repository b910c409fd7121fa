"""Our fit and posterior of the GPyTorch model, against GPyTorch's and BoTorch's own."""

import numpy as np
import pytest
import torch
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch import kernels
from gpytorch.constraints import Interval
from gpytorch.mlls import ExactMarginalLogLikelihood

from optuna_mobo._errors import NumericalError
from optuna_mobo._models import optimise
from optuna_mobo._models.botorch_export import botorch_model
from optuna_mobo._models.evidence import log_evidence
from optuna_mobo._models.fitting import fit_surrogate, pad
from optuna_mobo._models.gp import NOISE_FLOOR, SKEW, GPModel, Options
from optuna_mobo._models.warps import WarpFamily
from optuna_mobo._tensors import cholesky
from tests.studies import bowls, new_study
from tests.surrogates import CPU, tensor, wavy_data

KERNELS = {
    "default": None,
    "matern": lambda d: kernels.MaternKernel(ard_num_dims=d),
    "sum": lambda d: kernels.LinearKernel() + kernels.RBFKernel(ard_num_dims=d),
    "some inputs": lambda d: kernels.RQKernel(active_dims=(0, 2)),
}


def fitted(kernel=None, has_extra_noise=True):
    x, y = wavy_data()
    extra_noise = np.random.default_rng(0).uniform(-0.5, 0.5, y.shape).clip(min=0)
    return fit_surrogate(x, y, 2, Options(CPU, kernel), extra_noise=extra_noise * has_extra_noise)


def gpytorchs_log_posterior(model):
    (x,), y = model.train_inputs, model.train_targets
    mll = ExactMarginalLogLikelihood(model.likelihood, model.train())
    return len(y) * mll(model(x), y).item()


def test_every_samplers_default_model_evaluates_a_gpytorch_kernel(kind, monkeypatch):
    """Hiding the first input from GPyTorch's kernel must change the suggestion."""

    def first_pick():
        study = new_study(kind)
        study.optimize(bowls, n_trials=7)
        return study.trials[-1].params

    usual_pick, forward = first_pick(), kernels.MaternKernel.forward
    monkeypatch.setattr(
        kernels.MaternKernel,
        "forward",
        lambda self, a, b, **more: forward(self, a * tensor([0, 1]), b * tensor([0, 1]), **more),
    )
    assert first_pick() != usual_pick


@pytest.mark.parametrize("has_extra_noise", [False, True])
@pytest.mark.parametrize("name", KERNELS)
def test_posterior_and_marginal_likelihood_agree_with_gpytorch(name, has_extra_noise):
    surrogate = fitted(KERNELS[name], has_extra_noise)
    posterior, at = surrogate.posterior, np.random.default_rng(1).random((7, 3))
    model, projection = posterior.model, posterior.project(tensor(at))
    covariance, predicted = posterior.covariance(projection, projection)[0], surrogate.predict(at)
    skew_prior = model.raw_skew_prior.log_prob(model.raw_skew)
    density = (log_evidence(model, posterior.data) + model.log_prior() - skew_prior)[0]
    for output, theirs in enumerate(surrogate.botorch_models()):
        with torch.no_grad():
            expected = theirs.eval()(tensor(at))
            np.testing.assert_allclose(predicted.latent_mean[:, output], expected.mean, atol=1e-8)
            np.testing.assert_allclose(predicted.latent_std[:, output], expected.stddev, atol=1e-8)
            torch.testing.assert_close(covariance[output], expected.covariance_matrix)
        assert density[output] == pytest.approx(gpytorchs_log_posterior(theirs))


def test_closed_form_gradient_agrees_with_autograd_and_with_differences_in_the_skew():
    surrogate, (_, y, seen, *_) = fitted(), pad(*wavy_data())
    family, data = WarpFamily.of(y, seen, 2), surrogate.posterior.data
    data = data._replace(noise_share=(torch.rand(data.y.shape) < 0.7).double() + 0.01)
    theta = surrogate.mode.theta + np.random.default_rng(0).normal(0, 0.5, (2, 7))
    model = GPModel((1, 2), 3, Options(CPU))

    def estimate(optimiser, theta):
        return optimiser(model, data, theta, model.bounds(), 0, lambda s, _: family.warp_data(s))

    closed, autograd = (
        estimate(optimise._newton_on_varying_inputs, theta),
        estimate(optimise._lbfgs, theta),
    )
    np.testing.assert_allclose(closed.gradient, autograd.gradient, rtol=1e-6, atol=1e-8)
    step = 1e-3 * (np.arange(7) == SKEW)
    for optimiser in optimise._newton_on_varying_inputs, optimise._lbfgs:
        above, below = estimate(optimiser, theta + step), estimate(optimiser, theta - step)
        slope = (above.log_density - below.log_density) / 2e-3
        np.testing.assert_allclose(closed.gradient[:, SKEW], slope, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_newton_steps_reach_the_mode_that_botorch_finds(seed):
    surrogate = fit_surrogate(*wavy_data(n=40, seed=seed), 2, Options(CPU))
    (prior_mean,) = GPModel((1, 1), 3, Options(CPU)).as_rows()
    for output, ours in enumerate(surrogate.botorch_models()):
        theirs = botorch_model(surrogate.posterior.data, output, prior_mean, Options(CPU))
        fit_gpytorch_mll_scipy(ExactMarginalLogLikelihood(theirs.likelihood, theirs))
        assert gpytorchs_log_posterior(ours) > gpytorchs_log_posterior(theirs) - 0.3


def test_a_users_kernel_keeps_its_frozen_parameters_and_its_bounds():
    def kernel(d):
        bounded = kernels.RQKernel(lengthscale_constraint=Interval(2.0, 3.0, transform=None))
        bounded.raw_alpha.requires_grad_(False).fill_(1.25)
        return bounded

    for model in fitted(kernel).botorch_models():
        assert model.covar_module.base_kernel.raw_alpha.item() == 1.25
        assert 2 <= model.covar_module.base_kernel.lengthscale.item() <= 3


@pytest.mark.parametrize("name", ["default", "matern"])
def test_a_row_with_extra_noise_hardly_moves_the_model_and_adds_no_noise_to_the_rest(name):
    x, y = wavy_data(n=40, d=2, noise=0, gaps=False)
    wrong, extra_noise = y.copy(), np.zeros_like(y)
    wrong[:8], extra_noise[:8] = -y[:8], 4.0
    model = fit_surrogate(x, wrong, 2, Options(CPU, KERNELS[name]), extra_noise=extra_noise)
    assert np.abs(model.median(x) - y)[:8].max() < 0.3  # Without the extra noise, about 2.
    assert model.noise_variance.max() < 1e-3


def test_a_noiseless_ripple_is_not_taken_for_noise():
    noises = []
    for seed in range(8):  # TNK's first constraint, near its boundary, where a search samples it.
        rng = np.random.default_rng(seed)
        angle, radius = rng.uniform(0, np.pi / 2, 40), rng.normal(1, 0.05, 40)
        near = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
        x = np.vstack([near, rng.uniform(0, np.pi, (20, 2))])
        y = 1 + 0.1 * np.cos(16 * np.arctan2(*x.T)) - (x**2).sum(1)
        model = fit_surrogate(x / np.pi, y[:, None], 0, Options(CPU))
        noises.append(np.sqrt(model.noise_variance[0]) * y.std())
    assert np.median(noises) < 0.02  # The ripple's own deviation is 0.07.


def test_noise_is_learned_unless_the_objective_is_deterministic():
    x, y = wavy_data(n=150, d=2, noise=0.1, gaps=False)
    noise = fit_surrogate(x, y, 2, Options(CPU)).noise_variance
    # The standard error of a standard deviation from 150 rows is 6%.
    np.testing.assert_allclose(np.sqrt(noise) * y.std(0), 0.1, rtol=0.24)
    exact = fit_surrogate(x, y, 2, Options(CPU, deterministic=True))
    np.testing.assert_allclose(exact.noise_variance, NOISE_FLOOR)


def test_heavy_noise_is_seen_in_few_trials():
    shares = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.random((25, 3))
        y = ((x - 0.3) ** 2).sum(axis=1, keepdims=True) + rng.normal(0, 0.25, (25, 1))
        shares.append(np.sqrt(fit_surrogate(x, y, 1, Options(CPU)).noise_variance) * y.std() / 0.25)
    assert np.median(shares) > 0.6


def test_conditioning_on_a_point_keeps_the_mean_and_removes_its_variance():
    model, at = fitted(), np.random.default_rng(2).random((3, 3))
    before = model.predict(at)
    after = model.condition_on(at[:1], np.array([[True, False]])).predict(at)
    np.testing.assert_allclose(after.latent_mean, before.latent_mean, atol=1e-7)
    np.testing.assert_allclose(after.latent_std[:, 1], before.latent_std[:, 1])
    precision = before.latent_std[0, 0] ** -2 + 1 / model.noise_variance[0]
    assert after.latent_std[0, 0] ** -2 == pytest.approx(precision)


def test_jitter_rescues_a_singular_matrix_but_not_an_indefinite_one():
    singular = torch.ones(3, 3, dtype=torch.float64)
    factor = cholesky(singular)
    torch.testing.assert_close(factor @ factor.T, singular)
    with pytest.raises(NumericalError):
        cholesky(tensor([[1, 2], [2, 1]]))
