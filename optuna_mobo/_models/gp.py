"""The GPyTorch model behind every sampler: a batch of independent Gaussian processes.

The optimisers see one process's hyperparameters as a vector,

    theta = (skew of the warp, constant mean, log noise, log output scale, kernel parameters...).

The default kernel's parameters are its log length scales.
"""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import torch
from gpytorch.constraints import Interval
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import MaternKernel, ScaleKernel
from gpytorch.likelihoods import GaussianLikelihood
from gpytorch.means import ConstantMean
from gpytorch.models import GP
from gpytorch.priors import MultivariateNormalPrior, NormalPrior
from torch import Tensor
from torch.nn import Parameter

from optuna_mobo._models.kernels import KernelFactory, KernelList, user_kernel
from optuna_mobo._tensors import Array, to_numpy, to_tensor

if TYPE_CHECKING:
    from optuna_mobo._models.prior_means import PriorMean

SKEW, MEAN, NOISE, OUTPUTSCALE, KERNEL = 0, 1, 2, 3, slice(4, None)  # the columns of theta

NOISE_FLOOR = 1e-7  # the least variance that keeps 512 rows factorisable in float64
_MAX_SKEW = 14.0  # about log(1e6): the logarithm of values that span six orders of magnitude
_CPU = torch.device("cpu")


class Options(NamedTuple):
    """How to build a ``GPModel``. Pickles depend on the order of the fields."""

    device: torch.device
    kernel: KernelFactory | None = None
    deterministic: bool = False
    tied_groups: Array | None = None  # (d,), labels of inputs with tied length scales, else -1
    prior_means: "Sequence[PriorMean]" = ()  # guesses at each output's shape


class LogInterval(Interval):
    """Bounds on a value whose raw parameter is its logarithm. The optimisers enforce them."""

    def __init__(self, lower_bound: float, upper_bound: float) -> None:
        super().__init__(lower_bound, upper_bound)
        # GPyTorch rounds bounds to the default dtype, which the user's program may have changed.
        self.lower_bound, self.upper_bound = to_tensor([lower_bound, upper_bound], _CPU)

    def transform(self, tensor: Tensor) -> Tensor:
        return tensor.exp()

    def inverse_transform(self, transformed_tensor: Tensor) -> Tensor:
        return transformed_tensor.log()


class GPModel(GP):
    """One process for each entry of ``batch_shape``, which is ``(H, M)`` except in an export.

    It is built on the CPU, and :meth:`load` moves it to the device. The priors are for outputs
    with unit variance and inputs in the unit cube, and were chosen on the wide benchmark's tuning
    tasks. Points broadcast against ``(H, M, p, d)``.
    """

    def __init__(
        self, batch_shape: Sequence[int], n_inputs: int, options: Options, n_objectives: int = 0
    ) -> None:
        super().__init__()
        self.batch_shape, self.options = (batch := torch.Size(batch_shape)), options
        tied_groups = np.full(n_inputs, -1) if options.tied_groups is None else options.tied_groups
        if options.kernel is None:
            kernel = _matern_kernel(batch, tied_groups)
        else:
            kernel = user_kernel(options.kernel, batch, n_inputs, options.device)
        with _CPU:
            self.raw_skew = Parameter(torch.zeros(batch))
            lowest = torch.full(batch, -_MAX_SKEW)
            if n_objectives:  # A negative skew would blur an objective's best values.
                lowest[..., :n_objectives] = 0
            self.register_constraint("raw_skew", Interval(lowest, _MAX_SKEW, transform=None))
            self.mean_module = ConstantMean(batch_shape=batch)
            self.likelihood = GaussianLikelihood(
                noise_constraint=LogInterval(NOISE_FLOOR, 2.0), batch_shape=batch
            )
            self.covar_module = ScaleKernel(
                kernel, outputscale_constraint=LogInterval(1e-3, 1e4), batch_shape=batch
            )
        noise = self.likelihood.noise_covar
        _set_normal_prior(self, "raw_skew", loc=0.0, scale=2.5)
        _set_normal_prior(self.mean_module, "raw_constant", loc=0.4, scale=1.0)
        _set_normal_prior(noise, "raw_noise", loc=math.log(0.01), scale=4.0)
        _set_normal_prior(self.covar_module, "raw_outputscale", loc=math.log(1.5), scale=1.5)
        if options.deterministic:
            noise.raw_noise.requires_grad_(False).fill_(math.log(NOISE_FLOOR))

        # Each group fills some columns of theta. A user's kernel has parameters for each process.
        batched = [self.raw_skew, self.mean_module.raw_constant, noise.raw_noise]
        kernels = kernel.kernels if isinstance(kernel, KernelList) else [kernel]
        self._groups: list[Sequence[Parameter]] = [
            *([parameter] for parameter in (*batched, self.covar_module.raw_outputscale)),
            *zip(*(copy.parameters() for copy in kernels), strict=True),
        ]

    @property
    def has_default_kernel(self) -> bool:
        return self.options.kernel is None

    def forward(self, x: Tensor) -> MultivariateNormal:
        return MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def kernel(self, a: Tensor, b: Tensor) -> Tensor:
        """Return the prior covariances ``(H, M, p, q)``.

        Calling the module would wrap them in a lazy operator, which costs as much as small ones do.
        """
        return self.covar_module.forward(a, b)

    def prior_variance(self, x: Tensor) -> Tensor:
        """Return the kernel's diagonal, broadcastable to ``(H, M, p)``."""
        if self.has_default_kernel:
            return self.covar_module.outputscale[..., None]
        return self.covar_module.forward(x, x, diag=True)

    @property
    def constant(self) -> Tensor:
        """The prior mean, ``(H, M, 1)``."""
        return self.mean_module.constant[..., None]

    @property
    def noise(self) -> Tensor:
        """The variance of an observation around the function, ``(H, M, 1)``."""
        return self.likelihood.noise

    def load(self, theta: Array) -> Self:
        """Set the hyperparameters from one row of ``theta`` for each process."""
        device, n = self.options.device, self.batch_shape.numel()
        if self.raw_skew.device != device:
            self.to(device)
        widths = [sum(parameter.numel() for parameter in group) // n for group in self._groups]
        blocks = to_tensor(theta.reshape(n, -1).copy(), device).split(widths, dim=1)
        for group, block in zip(self._groups, blocks, strict=True):
            for parameter, values in zip(group, block.chunk(len(group)), strict=True):
                parameter.data = values.reshape(parameter.shape)
        return self

    def as_rows(self, field: Callable[[Parameter], Tensor] = Tensor.detach) -> Array:
        """Return ``theta`` ``(H M, P)``, or another ``field`` of the parameters in its layout."""
        n = self.batch_shape.numel()
        blocks = (torch.stack([field(parameter) for parameter in group]) for group in self._groups)
        device = self.raw_skew.device
        return to_numpy(torch.cat([block.reshape(n, -1).to(device) for block in blocks], dim=1))

    def bounds(self) -> tuple[Array, Array]:
        """Return the bounds on ``theta``: the constraints that no transform already enforces."""
        limits = {}
        for _, parameter, constraint in self.named_parameters_and_constraints():
            if not parameter.requires_grad:
                limits[parameter] = parameter, parameter
            elif isinstance(constraint, LogInterval):
                limits[parameter] = constraint.lower_bound.log(), constraint.upper_bound.log()
            elif constraint is not None and not constraint.enforced:
                limits[parameter] = constraint.lower_bound, constraint.upper_bound
            else:
                limits[parameter] = parameter.new_tensor([-math.inf, math.inf]).unbind()
        low = self.as_rows(lambda parameter: limits[parameter][0].expand_as(parameter))
        high = self.as_rows(lambda parameter: limits[parameter][1].expand_as(parameter))
        return low, high

    def log_prior(self) -> Tensor:
        """Return the log density ``(H, M)`` of each process's hyperparameters."""
        batched, user_terms = [], []
        for name, module, prior, value_of, _ in self.named_priors():
            log_density = prior.log_prob(value_of(module))
            if name.startswith("covar_module.base_kernel.kernels."):
                user_terms.append(log_density.sum())
            else:
                batched.append(log_density)
        terms = [*batched, torch.stack(user_terms)] if user_terms else batched
        return torch.stack([term.reshape(*self.batch_shape, -1).sum(-1) for term in terms]).sum(0)

    def normal_prior(self) -> tuple[Array, Array]:
        """Return the mean ``(P,)`` and precision ``(P, P)`` of theta under the default kernel."""
        *scalars, lengthscales = (prior for _, _, prior, _, _ in self.named_priors())
        mean = torch.cat([torch.stack([prior.loc for prior in scalars]), lengthscales.loc])
        blocks = [*(prior.scale**-2 for prior in scalars), lengthscales.precision_matrix.to(mean)]
        return to_numpy(mean), to_numpy(torch.block_diag(*blocks))


def _set_normal_prior(module: GP, name: str, loc: float, scale: float) -> None:
    """Give a raw parameter a normal prior, and start it at the prior's mean."""
    parameter = getattr(module, name)
    parameter.data = to_tensor(np.full(parameter.shape, loc), _CPU)
    prior = NormalPrior(*to_tensor([loc, scale], _CPU), validate_args=False)
    module.register_prior(f"{name}_prior", prior, name)


def _matern_kernel(batch_shape: torch.Size, tied_groups: Array) -> MaternKernel:
    """Return a Matérn 5/2 kernel with a log-normal prior on each input's length scale.

    The median grows like the cube's diagonal, so that more inputs do not make the prior more
    complex. Tied inputs are one-hot columns that restate a numeric input. Few rows inform each of
    them, so their length scales have a strongly correlated prior.
    """
    is_tied = tied_groups >= 0
    loc = np.full(len(tied_groups), math.log(0.45 * math.sqrt((~is_tied).sum())))
    covariance = np.diag(np.where(is_tied, 0.2, 1.1) ** 2)
    covariance += 2.0**2 * (np.equal.outer(tied_groups, tied_groups) & is_tied)
    with _CPU:
        kernel = MaternKernel(
            nu=2.5,
            ard_num_dims=len(tied_groups),
            batch_shape=batch_shape,
            lengthscale_constraint=LogInterval(5e-3, 1e3),
        )
    kernel.raw_lengthscale.data = to_tensor(np.tile(loc, (*batch_shape, 1, 1)), _CPU)
    precision = to_tensor(np.linalg.inv(covariance), _CPU)
    prior = MultivariateNormalPrior(to_tensor(loc, _CPU), precision_matrix=precision)
    kernel.register_prior("raw_lengthscale_prior", prior, "raw_lengthscale")
    return kernel
