"""The entropy acquisitions against exact answers, and the properties that they must have."""

from functools import cache

import moocore
import numpy as np
import pytest
import torch
from scipy import stats

from optuna_mobo._acquisition.moments import exclude_orthant
from tests.acquisition import exact_entropy as exact
from tests.acquisition.comparison import acquisitions, comparisons, correlations, peak_height
from tests.seed_shift import unshifted
from tests.surrogates import tensor

SPREAD = exact.SETTINGS["8 spread"]

# How many problems are known to fall under 0.5; docs/benchmarks/papers.md reports them.
MISSES = {("noiseless", True): {"MESMOC+": 2}, ("two inputs", False): {"PESMO": 1}}


def assert_accurate(cases, misses):
    results = [comparisons(case) for case in cases]
    for method in results[0]:
        table = [correlations(*result[method]) for result in results]
        whole, *terms = map(np.array, zip(*table, strict=False))  # Terms that all cases have.
        peak = np.median([peak_height(*result[method]) for result in results])
        assert np.median(whole) >= 0.95, method
        assert min(map(np.nanmedian, terms)) >= 0.9, method
        assert (~(whole >= 0.5)).sum() <= misses.get(method, 0), method
        assert 0.5 <= peak <= 2, method


def test_acquisitions_agree_with_the_exact_ones():
    settings = enumerate(exact.SETTINGS.values())
    cases = (exact.make_case(setting, c, seed) for seed, setting in settings for c in (0, 1))
    with unshifted():  # A few random problems do miss. The next test counts them.
        assert_accurate(cases, misses={"MESMOC+": 1})


@pytest.mark.slow
@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("name", exact.SETTINGS)
def test_acquisitions_agree_with_the_exact_ones_in_every_setting(name, constrained):
    cases = (exact.make_case(exact.SETTINGS[name], constrained, seed) for seed in range(30))
    assert_accurate(cases, MISSES.get((name, constrained), {}))


def test_pesmos_worst_problem_only_lacks_samples():
    case = exact.make_case(exact.SETTINGS["two inputs"], False, 21, n_samples=100)
    assert correlations(*comparisons(case)["PESMO"])[0] >= 0.95


def test_the_reference_finds_each_draws_pareto_set():
    draws = np.random.default_rng(0).standard_normal((50, 3, 12))
    for draw, members in zip(draws, exact.pareto_sets(draws), strict=True):
        feasible = np.flatnonzero(draw[2] <= 0)
        expected = feasible[moocore.is_nondominated(draw[:2, feasible].T)]
        assert np.flatnonzero(members).tolist() == expected.tolist()


def test_the_reference_is_a_mutual_information():
    """Counting on a histogram assumes no normal. A normal has the most entropy for its variance,
    so the reference may fall short of that count, but not exceed it."""
    case = exact.make_case(exact.SETTINGS["5 random"], False, 0)
    information = exact.set_information(case, np.arange(case.setting.side)[:, None])
    assert information.min() >= 0

    output, row = np.unravel_index(information.argmax(), information.shape)
    y = np.random.default_rng(0).normal(case.draws[:, output, row], np.sqrt(case.setting.noise))
    edges = np.quantile(y, np.linspace(0, 1, 33))
    counts = np.array([np.histogram(y[rows], edges)[0] for rows in case.classes])
    first, second, both = map(stats.entropy, (counts.sum(0), counts.sum(1), counts.ravel()))
    assert 0.75 < information.max() / (first + second - both) < 1.02


def test_the_reference_for_fronts_agrees_with_rejection_sampling():
    case = exact.make_case(exact.SETTINGS["5 random"], True, 0)
    draws, front = case.draws, max(case.fronts, key=np.size)
    beats = np.any([(draws[:, :2] <= point[:, None]).all(1) for point in front.T], axis=0)
    allowed = np.broadcast_to(~(beats & exact.feasible(draws))[:, None], draws.shape)
    ours, error = exact.conditional_variance(case, front), 4 * np.sqrt(2 / allowed.sum(0))
    assert (np.abs(ours / draws.var(0, where=allowed) - 1) < error).all()
    assert (np.abs(ours / draws.var(0) - 1) > 2 * error).any()


def test_filtering_is_exact_for_a_front_of_one_point():
    case = exact.make_case(SPREAD, True, 0, n_draws=500, n_samples=8, n_points=1)
    ours = acquisitions(case)[1](tensor(SPREAD.grid)).numpy()
    np.testing.assert_allclose(ours, exact.front_entropy(case)[0], atol=1e-9)
    assert ours.max() > 1e-4


def test_moment_matching_agrees_with_rejection_sampling():
    mean, std = np.array([0.3, -0.5, 1.2]), np.array([1.0, 2.0, 0.5])
    draws = np.random.default_rng(0).normal(mean, std, (400_000, 3))
    accepted = draws[~(draws >= 0).all(axis=1)]
    shift, share = (part.numpy() for part in exclude_orthant(tensor(mean), tensor(std**2), 0))
    error = 4 / np.sqrt(len(accepted))
    np.testing.assert_allclose(shift, (accepted.mean(0) - mean) / std, atol=error)
    np.testing.assert_allclose(share, accepted.var(0) / std**2, atol=2 * error)


@pytest.mark.parametrize("a", [-9.0, -1.0, 0.0, 3.0, 11.0])
def test_one_condition_is_a_truncated_normal_far_into_the_tails(a):
    shift, variance_ratio = exclude_orthant(tensor([a]), tensor([1.0]), 0)
    truncated = stats.truncnorm(-np.inf, -a)
    assert float(shift) == pytest.approx(truncated.mean(), rel=1e-6)
    assert float(variance_ratio) == pytest.approx(truncated.var(), rel=1e-6)


@cache
def constrained_case(seed):
    return acquisitions(exact.make_case(SPREAD, True, seed, n_draws=500, n_samples=3, n_points=5))


@pytest.fixture(params=range(3))
def pesmo(request):
    return constrained_case(request.param)[0]


def test_a_batch_of_one_equals_pesmo(pesmo):
    x = tensor(np.random.default_rng(0).random((10, 1)))
    alone = torch.stack([pesmo.joint(point[None]) for point in x], dim=1)
    torch.testing.assert_close(alone, pesmo(x), rtol=1e-7, atol=1e-10)


def test_a_batchs_value_does_not_depend_on_its_order(pesmo):
    batch = tensor(np.random.default_rng(0).random((5, 1)))
    torch.testing.assert_close(pesmo.joint(batch[[3, 0, 4, 2, 1]]), pesmo.joint(batch))


def test_a_repeated_point_only_halves_the_noise(pesmo):
    grid = tensor(np.linspace(0.003, 0.997, 30)[:, None])
    best = int(pesmo(grid).sum(0).argmax())
    point, noise = pesmo._candidates(grid[[best]]), pesmo.model.observation_noise
    ratio = (point.variance + noise / 2) / (point.conditional_variance + noise / 2)
    expected = ratio.log().mean(0).sum() / 2
    torch.testing.assert_close(pesmo.joint(grid[[best, best]]).sum(), expected, rtol=1e-5, atol=0)


def test_gradients_match_finite_differences():
    x = tensor([[0.113], [0.471], [0.837]]).requires_grad_()
    pesmo, *others = constrained_case(0)
    for function in (pesmo.joint, pesmo, *others):
        assert torch.autograd.gradcheck(function, x, atol=1e-5, rtol=1e-4)
