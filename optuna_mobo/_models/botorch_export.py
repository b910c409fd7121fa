"""Each output's process as a BoTorch model, for ``StudyModel.models``."""

import torch
from botorch.models import SingleTaskGP
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.models import ExactGP

from optuna_mobo._models.gp import GPModel, Options
from optuna_mobo._models.posterior import Data
from optuna_mobo._tensors import Array


def botorch_model(data: Data, output: int, theta: Array, options: Options) -> SingleTaskGP:
    """Return the process of one output, on its latent data, with the hyperparameters ``theta``."""
    own = Data(*(field[output, data.seen[output]] for field in data))
    x, y, model = own.x, own.y, GPModel((), own.x.shape[-1], options).load(theta)
    likelihood = model.likelihood
    with x.device:
        if own.extra_noise.any() or (own.noise_share < 1).any():
            likelihood = FixedNoiseGaussianLikelihood(torch.ones_like(y))
            fixed = own.row_noise(model.noise).detach()
            if (own.noise_share == 1).all():  # Otherwise GPyTorch could not keep the two apart.
                fixed, likelihood.second_noise_covar = own.extra_noise, model.likelihood.noise_covar
            likelihood.noise_covar.noise = fixed  # The constructor would round zeros up.
        # The constructor warns about data that is not scaled as it expects, so it gets dummies.
        exported = SingleTaskGP(
            x.new_zeros(3, x.shape[-1]),
            y.new_tensor([[-1.0], [0.0], [1.0]]),
            likelihood=likelihood,
            covar_module=model.covar_module,
            mean_module=model.mean_module,
            outcome_transform=None,
        )
    ExactGP.set_train_data(exported, x, y, strict=False)
    return exported
