"""The chain and the probability of joining, each against a slow and independent route."""

import numpy as np
import pytest
from scipy import stats
from scipy.stats import multivariate_t

from optuna_mobo import report
from optuna_mobo._learning_curves import chain
from optuna_mobo._learning_curves.forecasts import StudyCurves
from optuna_mobo._stopping.chance import FrontProbability
from optuna_mobo._study.reader import read_study
from tests.stopping.curves import ask, error_and_size, settled_study


@pytest.mark.parametrize("x", [0.3, 0.42, 0.5, 0.8])
def test_with_equal_sizes_the_probability_of_joining_is_that_of_beating_the_best_error(x):
    trial = ask(study := settled_study(), x)
    for step in range(3):
        report(trial, error_and_size(x, step), step)
    curves = StudyCurves(history := read_study(study))
    model = curves.models[0]
    (mean,), (std,) = model.forecast(history.x[5:], curves.of_row(5)[:1])
    expected = stats.t.cdf(model.scale.warped(history.y[:5, 0].min()), 4, mean, std)
    estimated = FrontProbability(curves, 5, history.y[:5]).given(history.rows[5].reports, [])
    reversals = 0.5 / 11  # None of the ten pairs of finished trials changed places.
    assert estimated == pytest.approx(reversals + (1 - reversals) * expected, abs=1 / 128)


def test_a_link_weighs_its_grid_by_student_densities_and_conditions_as_a_joint_normal():
    rng = np.random.default_rng(0)
    x, z = rng.random((9, 2)), rng.random((9, 3))
    z_next = z[:, -1] - 0.3 * x[:, 0] + 0.02 * rng.standard_normal(9)
    link = chain.Link.fit(x[:8], z[:8], z_next[:8], amplitude_growth=3.0)

    inputs = link.scaling.inputs(x, z)
    change = ((z_next - z[:, -1]) / inputs.amplitude)[:8]
    grams = chain._kernels(inputs, inputs) + chain._GRID[:, 3, None, None] * np.eye(9)
    # The predictive density, tabulated as a joint density of all nine changes.
    last = np.linspace(-3, 3, 6001)
    joint = np.column_stack([np.tile(change, (len(last), 1)), last])
    students = [multivariate_t(shape=chain._PRIOR_STD**2 * g, df=chain._PRIOR_ROWS) for g in grams]
    density = np.array([student.pdf(joint) for student in students])
    density /= density.sum()
    mean = density.sum(0) @ last
    std = np.sqrt(density.sum(0) @ (last - mean) ** 2)

    (predicted,), (spread,) = link.predict(x[8:], z[8:])
    np.testing.assert_allclose(link.posterior, density.sum(1), atol=1e-5)
    assert predicted == pytest.approx(z[8, -1] + inputs.amplitude[8] * mean, abs=1e-5)
    # A link states the Student's scale, which with 10 degrees of freedom is 0.89 deviations.
    assert 0.89 <= spread / (inputs.amplitude[8] * std) <= 1


def fit(x, z):
    return chain.Chain.fit(x, z, np.zeros_like(z), amplitude_growth=0.0)


def crossing_curves(n, rng):
    """All look alike at first. Where they end depends on a parameter."""
    x = rng.random((n, 3))
    start = 2 + 0.3 * rng.random((n, 1))
    fall = np.array([0, 0.1, 0.2, 0.2, 0.2]) + np.array([0, 0, 0, 0.5, 1.5]) * x[:, :1]
    return x, start - fall + 0.01 * rng.standard_normal((n, 5))


def test_the_parameters_tell_crossing_curves_apart_and_the_stated_uncertainty_is_calibrated():
    rng, errors, stds = np.random.default_rng(0), [], []
    for _ in range(20):  # The coverage of one fit to 25 curves varies widely.
        fitted = fit(*crossing_curves(25, rng))
        x, z = crossing_curves(50, rng)
        mean, std = fitted.predict(x, np.where(np.arange(5) < 2, z, np.nan))
        errors.append(mean - z[:, -1])
        stds.append(std)
    assert np.std(errors) < 0.4 * np.std(z[:, -1] - z[:, 1])
    # The stopping rule reads a forecast as a Student's t with four degrees of freedom.
    assert np.mean(np.abs(errors) < stats.t.ppf(0.975, 4) * np.array(stds)) >= 0.87
    assert np.median(stds) < 3 * np.std(errors)


def test_drift_adds_up_along_the_chain_and_noise_does_not():
    rng = np.random.default_rng(0)
    x = rng.random((6, 1))
    noisy = fit(x, 0.1 * rng.standard_normal((6, 9)))
    drifting = fit(x, 0.1 * rng.standard_normal((6, 1)) * np.arange(-4, 5) + rng.random((6, 1)))
    assert noisy.correlation < 0.15 < 0.3 < drifting.correlation


def test_stopped_curves_train_the_early_links():
    rng = np.random.default_rng(0)
    x = rng.random((240, 1))
    z = 2 - np.sin(6 * x) * np.array([0, 0, 1, 1]) / 2
    seen = np.where((np.arange(40)[:, None] < 3) | (np.arange(4) < 3), z[:40], np.nan)
    start = np.where(np.arange(4) < 2, z[40:], np.nan)

    def mean_error(n):
        mean, _ = fit(x[:n], seen[:n]).predict(x[40:], start)
        return np.abs(mean - z[40:, -1]).mean()

    assert mean_error(40) < 0.2 * mean_error(3)
