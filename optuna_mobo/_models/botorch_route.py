"""The general route: each output as a BoTorch model, with any GPyTorch kernel.

BoTorch's own fit limits BLAS threads, and quieting it takes warning filters and settings. All of
those are process-wide, and would reach objectives in other threads, so the fit is done here.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import gpytorch
import numpy as np
import torch
from botorch.models import SingleTaskGP
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel, MaternKernel, ScaleKernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, GaussianLikelihood, Likelihood
from gpytorch.models import ExactGP
from gpytorch.priors import NormalPrior
from scipy.optimize import minimize
from torch import Tensor
from torch.distributions import MultivariateNormal
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from optuna_mobo._errors import NumericalError
from optuna_mobo._models.evidence import LENGTHSCALES, MEAN, NOISE, VARIANCE, Hyperprior
from optuna_mobo._models.kernels import KernelFactory, ModuleKernel
from optuna_mobo._models.own_draws import OwnDraws
from optuna_mobo._models.posterior import Data, Prior
from optuna_mobo._models.slice_sampling import slice_sample
from optuna_mobo._tensors import Array, Rng, cholesky, to_numpy, to_tensor

_MAX_ITERATIONS = 50
_RAW_SPREAD = 2.0  # of the vague prior that keeps sampling proper for kernels without priors
_SLICE_STEPS = 8


def _in_logs() -> Positive:
    return Positive(transform=torch.exp, inv_transform=torch.log)


def _set(module: gpytorch.Module, name: str, theta: Tensor, prior: Hyperprior, at: int) -> None:
    """Give a raw parameter the value and the prior that it has on the tuned path."""
    parameter = getattr(module, name)
    parameter.data = theta.reshape(parameter.shape).clone()
    module.register_prior(f"{name}_prior", NormalPrior(prior.centre[at], prior.spread[at]), name)


def _user_kernel(factory: KernelFactory, x: Tensor) -> Kernel:
    with OwnDraws(x.device):  # Some kernels draw their initial values.
        kernel = factory(x.shape[-1])
    if not isinstance(kernel, Kernel):
        raise TypeError(f"kernel must return a GPyTorch kernel, but returned {kernel!r}.")
    return copy.deepcopy(kernel)


def _likelihood(extra_noise: Tensor) -> Likelihood:
    if not extra_noise.any():
        return GaussianLikelihood(noise_constraint=_in_logs())
    likelihood = FixedNoiseGaussianLikelihood(
        torch.ones_like(extra_noise), learn_additional_noise=True, noise_constraint=_in_logs()
    )
    likelihood.noise_covar.noise = extra_noise  # The constructor would round zeros up.
    return likelihood


def _learned_noise(likelihood: Likelihood) -> gpytorch.Module:
    return getattr(likelihood, "second_noise_covar", likelihood.noise_covar)


def build_model(
    data: Data, output: int, theta: Tensor, prior: Hyperprior, factory: KernelFactory | None = None
) -> SingleTaskGP:
    """One output's model at ``theta``. A user's kernel replaces the Matérn, and is scaled."""
    x, y, _, extra_noise = (field[output, data.seen[output]] for field in data)
    with x.device:
        if factory is None:
            base = MaternKernel(2.5, ard_num_dims=x.shape[-1], lengthscale_constraint=_in_logs())
            _set(base, "raw_lengthscale", theta[LENGTHSCALES], prior, LENGTHSCALES.start)
        else:
            base = _user_kernel(factory, x)
        kernel = ScaleKernel(base, outputscale_constraint=_in_logs())
        _set(kernel, "raw_outputscale", theta[VARIANCE], prior, VARIANCE)
        mean = gpytorch.means.ConstantMean()
        _set(mean, "raw_constant", theta[MEAN], prior, MEAN)
        likelihood = _likelihood(extra_noise)
        _set(_learned_noise(likelihood), "raw_noise", theta[NOISE], prior, NOISE)
        # The constructor warns about data that is not scaled as it expects, so it gets stand-ins.
        model = SingleTaskGP(
            x.new_zeros(3, x.shape[-1]),
            y.new_tensor([[-1.0], [0.0], [1.0]]),
            likelihood=likelihood,
            covar_module=kernel,
            mean_module=mean,
            outcome_transform=None,
        )
    ExactGP.set_train_data(model, x, y, strict=False)
    return model.to(x)


def log_posterior(model: Any) -> Tensor:
    """The log marginal likelihood plus the log priors."""
    (x,), y = model.train_inputs, model.train_targets
    with x.device:
        observed = model.likelihood(model.forward(x))
        factor = cholesky(observed.covariance_matrix)
        normal = MultivariateNormal(observed.mean, scale_tril=factor, validate_args=False)
        priors = (p.log_prob(of(module)).sum() for _, module, p, of, _ in model.named_priors())
        return normal.log_prob(y) + sum(priors)


def fit_models(
    data: Data,
    theta: Tensor,
    prior: Hyperprior,
    factory: KernelFactory,
    starts: list[Array],
    climb: bool,
) -> list[SingleTaskGP]:
    """Every output's model, from its raw parameters in ``starts`` if there are any."""
    models = [build_model(data, m, t, prior, factory) for m, t in enumerate(theta)]
    for model, start in zip(models, starts, strict=False):
        set_raw_parameters(model, to_tensor(start, theta.device))
    for model in models:
        if climb and len(model.train_targets):
            _climb(model, prior)
    return models


def _bounds(model: Any, prior: Hyperprior) -> list[list[float]]:
    """Of each raw parameter. A constraint without a transform is left for the fit to enforce."""
    limited = {
        id(_learned_noise(model.likelihood).raw_noise): NOISE,
        id(model.covar_module.raw_outputscale): VARIANCE,
    }
    bounds = []
    for _, parameter, constraint in model.named_parameters_and_constraints():
        ends = parameter.new_tensor([-math.inf, math.inf]).unbind()
        if not parameter.requires_grad:
            ends = parameter, parameter
        elif (at := limited.get(id(parameter))) is not None:
            ends = prior.low[at], prior.high[at]
        elif constraint is not None and not constraint.enforced:
            ends = constraint.lower_bound, constraint.upper_bound
        bounds += torch.stack([end.expand_as(parameter).flatten() for end in ends], -1).tolist()
    return bounds


def _climb(model: SingleTaskGP, prior: Hyperprior) -> None:
    y = model.train_targets

    def loss(raw: Array) -> tuple[float, Array]:
        set_raw_parameters(model, to_tensor(raw, y.device)).zero_grad()
        with torch.enable_grad():
            value = -log_posterior(model) / len(y)
            value.backward()
        slopes = [torch.zeros_like(p) if p.grad is None else p.grad for p in model.parameters()]
        return float(value.detach()), np.nan_to_num(to_numpy(parameters_to_vector(slopes)))

    start, options = to_numpy(raw_parameters(model)), {"maxiter": _MAX_ITERATIONS, "ftol": 1e-5}
    bounds = _bounds(model, prior)
    result = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    if not math.isfinite(result.fun):
        raise NumericalError("the kernel's marginal likelihood is not finite")
    set_raw_parameters(model, to_tensor(result.x, y.device)).zero_grad()


def raw_parameters(model: SingleTaskGP) -> Tensor:
    return parameters_to_vector(model.parameters()).detach()


def set_raw_parameters(model: SingleTaskGP, raw: Tensor) -> SingleTaskGP:
    vector_to_parameters(raw.clone(), model.parameters())
    return model


def sample_models(model: SingleTaskGP, prior: Hyperprior, n: int, rng: Rng) -> list[SingleTaskGP]:
    """``n`` successive states of one slice-sampling chain that starts at the fitted model."""
    if len(model.train_targets) == 0:
        return [model] * n
    scratch, mode = copy.deepcopy(model), raw_parameters(model)
    learn_noise = bool(prior.low[NOISE] < prior.high[NOISE])
    noise = _learned_noise(scratch.likelihood).raw_noise
    moves = [torch.full_like(p, learn_noise or p is not noise) for p in scratch.parameters()]
    shape = 0.5 * torch.diag(parameters_to_vector(moves))

    def log_density(raw: Tensor) -> Tensor:
        set_raw_parameters(scratch, raw)
        if noise < prior.low[NOISE]:
            return raw.new_tensor(-math.inf)
        try:
            return log_posterior(scratch) - 0.5 * ((raw - mode) / _RAW_SPREAD).square().sum()
        except NumericalError:
            return raw.new_tensor(-math.inf)

    states = [mode]
    for _ in range(n):
        states.append(slice_sample(log_density, states[-1], shape, _SLICE_STEPS, rng))
    return [set_raw_parameters(copy.deepcopy(model), raw) for raw in states[1:]]


def module_prior(models: list[list[SingleTaskGP]]) -> Prior:
    """The prior of ``H`` lists of ``M`` models."""

    def gather(field: Callable[[SingleTaskGP], Tensor]) -> Tensor:
        return torch.stack([torch.stack([field(m).reshape(1) for m in row]) for row in models])

    return Prior(
        ModuleKernel([[model.covar_module for model in row] for row in models]),
        gather(lambda model: model.mean_module.constant.detach()),
        gather(lambda model: _learned_noise(model.likelihood).noise.detach()),
    )
