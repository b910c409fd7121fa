"""The general path: each output as a BoTorch model, with any GPyTorch kernel."""

import copy
import math
import warnings
from collections.abc import Callable
from typing import TypeAlias

import botorch
import gpytorch
import torch
from botorch.exceptions import OptimizationWarning
from botorch.models import SingleTaskGP
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel, MaternKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.priors import NormalPrior
from linear_operator.utils.errors import NanError, NotPSDError
from linear_operator.utils.warnings import NumericalWarning
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from optuna_mobo._errors import NumericalError
from optuna_mobo._models.evidence import LENGTHSCALES, MEAN, NOISE, VARIANCE, Hyperprior
from optuna_mobo._models.kernels import ModuleKernel
from optuna_mobo._models.posterior import Data, Prior
from optuna_mobo._models.slice_sampling import slice_sample
from optuna_mobo._tensors import Rng

KernelFactory: TypeAlias = Callable[[int], Kernel]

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


def user_kernel(factory: KernelFactory, n_inputs: int) -> Kernel:
    kernel = None
    if callable(factory) and not isinstance(factory, Kernel):
        with torch.random.fork_rng(devices=[]):  # Some kernels draw their initial values.
            torch.default_generator.manual_seed(0)
            kernel = factory(n_inputs)
    if not isinstance(kernel, Kernel):
        raise TypeError(
            "kernel must be a function from the number of inputs to a GPyTorch kernel, such as "
            f"kernel=lambda d: gpytorch.kernels.RBFKernel(ard_num_dims=d), not {factory!r}."
        )
    return copy.deepcopy(kernel)


def build_model(
    data: Data, output: int, theta: Tensor, prior: Hyperprior, factory: KernelFactory | None = None
) -> SingleTaskGP:
    """One output's model at ``theta``. A user's kernel replaces the Matérn, and is scaled."""
    x, y = data.x[output, data.seen[output]], data.y[output, data.seen[output]]
    with x.device:
        if factory is None:
            base = MaternKernel(2.5, ard_num_dims=x.shape[-1], lengthscale_constraint=_in_logs())
            _set(base, "raw_lengthscale", theta[LENGTHSCALES], prior, LENGTHSCALES.start)
        else:
            base = user_kernel(factory, x.shape[-1])
        kernel = ScaleKernel(base, outputscale_constraint=_in_logs())
        _set(kernel, "raw_outputscale", theta[VARIANCE], prior, VARIANCE)
        mean = gpytorch.means.ConstantMean()
        _set(mean, "raw_constant", theta[MEAN], prior, MEAN)
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_in_logs())
        _set(likelihood.noise_covar, "raw_noise", theta[NOISE], prior, NOISE)
        with botorch.settings.validate_input_scaling(False):
            model = SingleTaskGP(
                x,
                y[:, None],
                likelihood=likelihood,
                covar_module=kernel,
                mean_module=mean,
                outcome_transform=None,
            )
    return model.to(x)


def log_posterior(model: SingleTaskGP) -> Tensor:
    """GPyTorch's marginal likelihood plus log priors, as a sum rather than a mean over rows."""
    (x,), y = model.train_inputs, model.train_targets
    with x.device:
        return len(y) * ExactMarginalLogLikelihood(model.likelihood, model.train())(model(x), y)


def fit_model(model: SingleTaskGP, prior: Hyperprior) -> None:
    if len(model.train_targets) == 0:
        return
    limits: dict[str, tuple[float | None, float | None]] = {
        "likelihood.noise_covar.raw_noise": (float(prior.low[NOISE]), float(prior.high[NOISE])),
        "model.covar_module.raw_outputscale": (
            float(prior.low[VARIANCE]),
            float(prior.high[VARIANCE]),
        ),
    }
    objective = ExactMarginalLogLikelihood(model.likelihood, model).train()
    with model.train_targets.device, torch.enable_grad(), warnings.catch_warnings():
        # Jitter and an early stop still leave the best hyperparameters found.
        warnings.simplefilter("ignore", NumericalWarning)
        warnings.simplefilter("ignore", OptimizationWarning)
        try:
            result = fit_gpytorch_mll_scipy(
                objective, bounds=limits, options={"maxiter": _MAX_ITERATIONS, "ftol": 1e-5}
            )
        except (NanError, NotPSDError) as error:
            raise NumericalError("the kernel's matrix is not positive definite") from error
    if not math.isfinite(result.fval):
        raise NumericalError("the kernel's marginal likelihood is not finite")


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
    noise = scratch.likelihood.noise_covar.raw_noise
    moves = [torch.full_like(p, learn_noise or p is not noise) for p in scratch.parameters()]
    shape = 0.5 * torch.diag(parameters_to_vector(moves))

    def log_density(raw: Tensor) -> Tensor:
        set_raw_parameters(scratch, raw)
        if noise < prior.low[NOISE]:
            return raw.new_tensor(-math.inf)
        try:
            return log_posterior(scratch) - 0.5 * ((raw - mode) / _RAW_SPREAD).square().sum()
        except (NanError, NotPSDError):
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
        gather(lambda model: model.likelihood.noise.detach()),
    )
