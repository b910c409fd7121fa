"""A category with hundreds of untried choices costs a fit little, and leaves its result alone."""

import numpy as np
import pytest
import torch

from optuna_mobo._domain.axes import Categorical, Numeric, Ordered
from optuna_mobo._domain.domain import Domain
from optuna_mobo._models import constant_inputs, optimise
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options


@pytest.mark.parametrize("axis", [Categorical(130), Ordered(130, tuple(range(130)), 130)])
def test_leaving_out_untried_choices_finds_the_same_mode_with_fewer_inputs(axis, monkeypatch):
    domain, rng = Domain((Numeric(0, 1), axis)), np.random.default_rng(0)
    codes = np.column_stack([rng.random(24), np.arange(24) % 6 * 20])
    x, y = domain.encode(codes), (np.sin(3 * codes[:, 0]) + codes[:, 1] % 3)[:, None]
    options, widths = Options(torch.device("cpu"), tied_groups=domain.tied_groups), []
    newton = optimise._newton

    def recording(prior, data, *rest):
        widths.append(data.x.shape[-1])
        return newton(prior, data, *rest)

    monkeypatch.setattr(optimise, "_newton", recording)
    monkeypatch.setattr(optimise, "_MIN_PREDICTED_INCREASE", 1e-9)
    reduced = fit_surrogate(x, y, 1, options, warm=fit_surrogate(x, y, 1, options).mode.theta).mode
    monkeypatch.setattr(constant_inputs, "MIN_CONSTANT_INPUTS", 1000)
    full = fit_surrogate(x, y, 1, options, reduced.theta, optimise.Effort.KEEP).mode
    assert widths[0] <= 8 and widths[-1] == domain.n_columns
    np.testing.assert_allclose(reduced.log_density, full.log_density, atol=1e-6)
    np.testing.assert_allclose(reduced.gradient, full.gradient, atol=1e-5)
    np.testing.assert_allclose(reduced.curvature, full.curvature, rtol=1e-5, atol=1e-5)
