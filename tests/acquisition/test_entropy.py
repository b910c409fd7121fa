"""The entropy acquisitions against exact answers, and the properties that they must have."""

from functools import cache

import numpy as np
import pytest
import torch
from scipy import stats

from optuna_mobo._acquisition.adf import FrontEntropy
from optuna_mobo._acquisition.ep import condition_on_pareto_sets
from optuna_mobo._acquisition.moments import exclude_orthant
from optuna_mobo._acquisition.sampled_fronts import Fronts
from optuna_mobo._acquisition.set_entropy import SetEntropy
from tests.acquisition import exact_entropy as exact
from tests.surrogates import known_surrogate, tensor

N_PROBLEMS = 30


def acquisitions(case):
    """PESMO, MESMOC+ and MESMOC+log on the case's own Pareto samples."""
    x = exact.GRID[case.rows]
    model = known_surrogate(x, case.y, 2, exact.LENGTHSCALE, exact.NOISE)
    size = max(map(len, case.sets))
    fronts = Fronts(
        tensor([exact.GRID[np.resize(rows, size)] for rows in case.sets]),
        tensor([[np.resize(row, size) for row in front] for front in case.fronts]),
        torch.tensor([[i < len(rows) for i in range(size)] for rows in case.sets]),
    )
    pesmo = SetEntropy(model, fronts, condition_on_pareto_sets(model, fronts, tensor(x)))
    return pesmo, FrontEntropy(model, fronts, False), FrontEntropy(model, fronts, True)


def comparisons(case):
    """For each method, its terms and the exact ones."""
    pesmo, mesmoc, mesmoc_log = acquisitions(case)
    grid, rng = tensor(exact.GRID), np.random.default_rng(0)
    batches = np.array([rng.choice(len(grid), 3, replace=False) for _ in range(30)])
    variance_form, log_form = exact.front_entropy(case)
    joint = torch.stack([pesmo.joint(grid[rows]) for rows in batches], dim=1)
    return {
        "PESMO": (pesmo(grid).numpy(), exact.set_entropy(case)),
        "PPESMOC": (joint.numpy(), exact.batch_entropy(case, batches)),
        "MESMOC+": (mesmoc(grid).numpy(), variance_form),
        "MESMOC+log": (mesmoc_log(grid).numpy(), log_form),
    }


def correlations(ours, truth):
    """Of the whole acquisition, then of each black box's term."""
    pairs = [(ours.sum(0), truth.sum(0)), *zip(ours, truth, strict=True)]
    return [np.corrcoef(*pair)[0, 1] for pair in pairs]


@pytest.mark.parametrize("constrained", [False, True])
def test_acquisitions_and_their_terms_agree_with_rejection_sampling(constrained):
    results = [comparisons(exact.make_case(seed, constrained)) for seed in range(N_PROBLEMS)]
    for method in results[0]:
        medians = np.median([correlations(*result[method]) for result in results], axis=0)
        assert (medians >= 0.9).all(), (method, medians)


def test_filtering_is_exact_for_a_front_of_one_point():
    case = exact.make_case(0, True, n_points=1)
    ours = acquisitions(case)[1](tensor(exact.GRID)).numpy()
    # A variance from 10,000 draws has a relative standard error of 1.4%.
    assert (np.abs(ours - exact.front_entropy(case)[0]) < 4 * 0.014 * case.draws.var(0)).all()
    assert (ours > 8 * 0.014 * case.draws.var(0)).any()


def test_moment_matching_agrees_with_rejection_sampling():
    mean, std = np.array([0.3, -0.5, 1.2]), np.array([1.0, 2.0, 0.5])
    draws = np.random.default_rng(0).normal(mean, std, (400_000, 3))
    kept = draws[~(draws >= 0).all(axis=1)]
    shift, share = (part.numpy() for part in exclude_orthant(tensor(mean), tensor(std**2), 0))
    error = 4 / np.sqrt(len(kept))
    np.testing.assert_allclose(shift, (kept.mean(0) - mean) / std, atol=error)
    np.testing.assert_allclose(share, kept.var(0) / std**2, atol=2 * error)


@pytest.mark.parametrize("a", [-9.0, -1.0, 0.0, 3.0, 11.0])
def test_one_condition_is_a_truncated_normal_far_into_the_tails(a):
    shift, kept = exclude_orthant(tensor([a]), tensor([1.0]), 0)
    truncated = stats.truncnorm(-np.inf, -a)
    assert float(shift) == pytest.approx(truncated.mean(), rel=1e-6)
    assert float(kept) == pytest.approx(truncated.var(), rel=1e-6)


@cache
def constrained_case(seed):
    return acquisitions(exact.make_case(seed, True, n_draws=5000, n_samples=3))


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


def test_a_repeated_point_is_worth_less_than_a_new_one(pesmo):
    grid = tensor(np.linspace(0.003, 0.997, 30)[:, None])
    best = int(pesmo(grid).sum(0).argmax())
    pairs = torch.stack([pesmo.joint(grid[[best, other]]).sum() for other in range(30)])
    assert pairs[best] < pairs.max()

    # All that a repeat adds is a second look through the noise.
    own, noise = pesmo._candidates(grid[[best]]), pesmo.model.observation_noise
    two_looks = ((own.before + noise / 2) / (own.after + noise / 2)).log().mean(0).sum() / 2
    torch.testing.assert_close(pairs[best], two_looks, rtol=1e-5, atol=0)


def test_gradients_match_finite_differences():
    x = tensor([[0.113], [0.471], [0.837]]).requires_grad_()
    for seed in range(3):
        pesmo, *others = constrained_case(seed)
        for function in (pesmo.joint, pesmo, *others):
            assert torch.autograd.gradcheck(function, x, atol=1e-5, rtol=1e-4)
