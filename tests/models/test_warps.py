"""The output warp against quadrature, finite differences and outputs of known shape."""

import numpy as np
import pytest
from scipy import integrate, stats

from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options
from optuna_mobo._models.warps import WarpFamily
from tests.surrogates import CPU, wavy_data

SKEWS = [-3.0, 0.0, 0.5, 6.0]


def family_of(values, n_objectives=1):
    return WarpFamily.of(np.array([values], float), np.ones((1, len(values)), bool), n_objectives)


@pytest.mark.parametrize("skew", SKEWS)
def test_a_warp_standardises_its_data_and_is_undone_exactly(skew):
    values = np.array([2.0, 3.0, 5.0, 9.0, 40.0])
    warp = family_of(values).warp(np.array([skew]))
    latent = warp.latent(values[:, None])
    assert (latent.mean(), latent.std()) == pytest.approx((0, 1))
    assert (np.diff(latent[:, 0]) > 0).all()
    np.testing.assert_allclose(warp.raw(latent)[:, 0], values)


def test_the_family_holds_the_plain_logarithm():
    values = np.array([2.0, 3.0, 5.0, 9.0, 40.0])
    latent = family_of(values).warp(np.log([40 / 2])).latent(values[:, None])[:, 0]
    np.testing.assert_allclose(latent, stats.zscore(np.log(values)))


@pytest.mark.parametrize("skew", SKEWS)
def test_the_jacobian_is_the_warps_slope_at_all_but_the_extreme_values(skew):
    family = family_of([0, 0, 0.2, 0.3, 0.6, 1])
    warp, at = family.warp(np.array([skew])), np.array([[0.2], [0.3], [0.6]])
    slopes = (warp.latent(at + 1e-6) - warp.latent(at - 1e-6)) / 2e-6
    assert family.warp_data(np.array([skew])).log_jacobian == pytest.approx(np.log(slopes).sum())


@pytest.mark.parametrize("skew", SKEWS)
@pytest.mark.parametrize("level", [-1.0, 2.5, 8.0, 60.0])
def test_expected_improvement_agrees_with_quadrature(skew, level):
    warp = family_of([2, 3, 5, 9, 40]).warp(np.array([skew]))

    def integrand(z):
        return max(level - warp.raw(np.array([z]))[0], 0) * stats.norm.pdf(z, 0.2, 0.7)

    kink = warp.latent(np.array([level])).clip(-8, 8)
    quadrature = integrate.quad(integrand, -9, 9, points=kink, epsabs=0, limit=200)[0]
    ours = warp.expected_improvement(np.array([0.2]), np.array([0.7]), np.array([level]))
    assert ours[0] == pytest.approx(quadrature, rel=1e-5, abs=1e-12)


def test_only_a_heavy_tailed_output_is_warped_much():
    x, y = wavy_data(n=60, d=2, noise=0, gaps=False)
    y[:, 1] = np.exp(4 * y[:, 1])
    plain, heavy = fit_surrogate(x, y, 2, Options(CPU)).warp.skew
    assert abs(plain) < 0.5
    assert heavy == pytest.approx(np.ptp(np.log(y[:, 1])), abs=0.5)


@pytest.mark.parametrize("sign", [1, -1], ids=["at most", "at least"])
def test_a_limit_on_a_size_is_modelled_as_well_as_the_size(sign):
    x = np.random.default_rng(0).random((65, 3))
    size = np.exp(x @ [4, 3, 1])
    y = np.column_stack([size, sign * (size - 100)])
    predicted = fit_surrogate(x[:25], y[:25], 1, Options(CPU)).median(x[25:])
    for estimate in predicted[:, 0], 100 + sign * predicted[:, 1]:
        assert np.median(np.abs(estimate / size[25:] - 1)) < 0.03


def test_values_that_pile_up_on_a_hard_bound_are_not_taken_for_a_heavy_tail():
    x = np.random.default_rng(0).random((50, 3))
    x[:20, 0] = 0
    y = x[:, :1] * (1 + x[:, 1:2])
    assert fit_surrogate(x, y, 1, Options(CPU)).warp.skew[0] < 0.7


def test_a_pass_or_fail_output_is_not_warped():
    x = np.random.default_rng(0).random((40, 2))
    y = np.where(x[:, :1] > 0.75, 1.0, -1.0)
    assert abs(fit_surrogate(x, y, 0, Options(CPU)).warp.skew[0]) < 0.3


def test_a_constraint_that_no_trial_meets_can_still_be_met():
    warp = family_of([50, 51, 53, 400, 9000], n_objectives=0).warp(np.array([14.0]))
    assert warp.raw(warp.latent(np.zeros(1))) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("values", [[np.nan, np.nan], [3, np.nan], [3, 3], [0, 0], [-2, -2]])
@pytest.mark.parametrize("n_objectives", [0, 1])
def test_an_output_with_no_spread_is_predicted_as_its_value(values, n_objectives):
    x, y = np.eye(2), np.array(values, float)[:, None]
    model = fit_surrogate(x, y, n_objectives, Options(CPU))
    assert np.isfinite(model.predict(x).quantile(0.9)).all()
    assert model.median(x)[0, 0] == pytest.approx(values[0], abs=0.1) or np.isnan(values[0])
