"""The chain and the gains, each against a slow and independent route."""

import moocore
import numpy as np
import pytest
from scipy.stats import multivariate_t

from optuna_mobo._learning_curves import chain
from optuna_mobo._stopping.hypervolume import BoxGain, Frame, RayGain, gain_over, is_worth_going_on


def added_volume(front, points):
    reference = np.full(front.shape[1], 1.5)
    volumes = [moocore.hypervolume(np.vstack([front, p]), ref=reference) for p in points]
    return np.array(volumes) - moocore.hypervolume(front, ref=reference)


@pytest.mark.parametrize("k", [2, 3, 4])
def test_boxes_give_the_hypervolume_that_a_point_adds(k):
    rng = np.random.default_rng(k)
    front, points = rng.random((12, k)), rng.uniform(-0.5, 1.4, (50, k))
    gain = gain_over(front)
    assert isinstance(gain, BoxGain)
    np.testing.assert_allclose(gain(points), added_volume(front, points), atol=1e-12)


@pytest.mark.parametrize("k", [3, 6])
def test_rays_estimate_the_same_volume(k):
    rng = np.random.default_rng(k)
    front, points = rng.random((30, k)), rng.uniform(-0.5, 0.8, (100, k))
    estimate, exact = RayGain.of(front)(points), added_volume(front, points)
    assert estimate.sum() == pytest.approx(exact.sum(), rel=0.25)  # four errors of 256 rays
    assert np.corrcoef(estimate, exact)[0, 1] > 0.9
    assert not RayGain.of(front)(front + 0.01).any()


def test_a_record_in_one_objective_has_worth_whatever_it_costs_in_another():
    values = np.array([[0.1, 100], [0.2, 50], [0.3, 200]])
    frame = Frame.of(values)
    gains = gain_over(frame.place(values))(frame.place(np.array([[0.09, 1e9], [0.11, 1e9]])))
    assert gains[0] > 0 == gains[1]


def test_a_long_shot_is_worth_a_look_early_and_its_mean_decides_late():
    sure, long_shot = np.full(10, 0.5), np.array([2.5, 2.5] + [0.0] * 8)
    verdicts = [is_worth_going_on(gains, 0.01, 2, 100) for gains in (sure, long_shot)]
    assert verdicts == [False, True]
    for gains in sure, long_shot:
        assert is_worth_going_on(gains, 0.01, 50, 49)
        assert not is_worth_going_on(gains, 0.01, 50, 51)


def test_a_far_tail_keeps_no_trial_going():
    assert not is_worth_going_on(np.array([1e6] + [0.0] * 99), 0.01, 2, 100)


def test_a_link_weighs_its_grid_by_student_densities_and_conditions_as_a_joint_normal():
    rng = np.random.default_rng(0)
    x, z = rng.random((9, 2)), rng.random((9, 3))
    following = z[:, -1] - 0.3 * x[:, 0] + 0.02 * rng.standard_normal(9)
    link = chain.Link.fit(x[:8], z[:8], following[:8], widening=3.0)

    inputs = link.scaling.inputs(x, z)
    change = ((following - z[:, -1]) / inputs.width)[:8]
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
    np.testing.assert_allclose(link.belief, density.sum(1), atol=1e-5)
    assert predicted == pytest.approx(z[8, -1] + inputs.width[8] * mean, abs=1e-5)
    # A link states the Student's scale, which with 10 degrees of freedom is 0.89 deviations.
    assert 0.89 <= spread / (inputs.width[8] * std) <= 1


def fit(x, z):
    return chain.Chain.fit(x, z, np.zeros_like(z), widening=0.0)


def crossing_curves(n, rng):
    """All look alike at first. Where they end depends on a parameter."""
    x = rng.random((n, 3))
    start = 2 + 0.3 * rng.random((n, 1))
    fall = np.array([0, 0.1, 0.2, 0.2, 0.2]) + np.array([0, 0, 0, 0.5, 1.5]) * x[:, :1]
    return x, start - fall + 0.01 * rng.standard_normal((n, 5))


def test_the_parameters_tell_crossing_curves_apart_and_the_stated_doubt_holds():
    rng = np.random.default_rng(0)
    fitted = fit(*crossing_curves(25, rng))
    x, z = crossing_curves(200, rng)
    mean, std = fitted.predict(x, np.where(np.arange(5) < 2, z, np.nan))
    assert np.std(mean - z[:, -1]) < 0.4 * np.std(z[:, -1] - z[:, 1])
    assert np.mean(np.abs(mean - z[:, -1]) < 2 * std) >= 0.9
    assert np.median(std) < 3 * np.std(mean - z[:, -1])


def test_drift_adds_up_along_the_chain_and_noise_does_not():
    rng = np.random.default_rng(0)
    x = rng.random((6, 1))
    noisy = fit(x, 0.1 * rng.standard_normal((6, 9)))
    drifting = fit(x, 0.1 * rng.standard_normal((6, 1)) * np.arange(-4, 5) + rng.random((6, 1)))
    assert noisy.correlation < 0.15 < 0.3 < drifting.correlation


def test_stopped_curves_teach_the_early_links():
    rng = np.random.default_rng(0)
    x = rng.random((240, 1))
    z = 2 - np.sin(6 * x) * np.array([0, 0, 1, 1]) / 2
    seen = np.where((np.arange(40)[:, None] < 3) | (np.arange(4) < 3), z[:40], np.nan)
    start = np.where(np.arange(4) < 2, z[40:], np.nan)

    def miss(n):
        mean, _ = fit(x[:n], seen[:n]).predict(x[40:], start)
        return np.abs(mean - z[40:, -1]).mean()

    assert miss(40) < 0.2 * miss(3)
