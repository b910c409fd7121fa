"""The rivals' formulas and the search for a Pareto set, against independent routes."""

import itertools

import moocore
import numpy as np
import pytest
from scipy import stats

from benchmarks import search
from benchmarks.methods import METHODS
from benchmarks.peers import rivals
from benchmarks.problems.catalogue import problem_of
from benchmarks.runner import Budget, run
from benchmarks.targets import hypervolume, target_of
from optuna_mobo._domain.axes import Numeric
from optuna_mobo._domain.domain import Domain


def test_smsegos_gain_is_the_gain_in_hypervolume_and_negative_behind_the_front():
    front, reference = np.array([[0.1, 0.8, 0.5], [0.6, 0.2, 0.4], [0.5, 0.6, 0.1]]), np.ones(3)
    values = np.array([[0.3, 0.3, 0.3], [0.05, 0.9, 0.9], [0.7, 0.7, 0.7], [0.9, 0.9, 0.9]])
    improvement = rivals.smsego_improvement(front, reference)(values)
    with_each = [moocore.hypervolume(np.vstack([front, v]), ref=reference) for v in values[:2]]
    np.testing.assert_allclose(
        improvement[:2] + moocore.hypervolume(front, ref=reference), with_each
    )
    assert 0 > improvement[2] > improvement[3]


def test_sur_counts_only_points_that_the_front_leaves_open():
    points, front = np.array([[1, 4], [2, 2], [4, 4], [5, 1]]), np.array([[3, 3]])
    assert rivals.newly_dominated(np.array([[0, 0], [1, 2], [6, 6]]), points, front).tolist() == [
        3,
        2,
        0,
    ]


@pytest.mark.parametrize("a", [-3.0, 0.0, 2.0])
def test_mesmocs_term_is_the_entropy_that_truncation_removes(a):
    lost = stats.norm.entropy() - stats.truncnorm(-a, 30).entropy()
    assert rivals.truncation_entropy_reduction(np.array(a)) == pytest.approx(lost)


def test_the_search_finds_a_sliver_along_an_edge():
    def evaluate(x):
        on_edge = (x[:, 1:3] < 1e-9).all(1) & (x[:, 3] > 1 - 1e-9)
        return np.stack([x[:, 0], 1 - x[:, 0]], axis=1) - on_edge[:, None], np.zeros(len(x))

    _, front = search.pareto_set(evaluate, Domain((Numeric(0, 1),) * 4), np.zeros((0, 4)), 0)
    np.testing.assert_allclose(front.sum(1), -1)


def test_with_nothing_feasible_the_search_gives_the_closest_point():
    def evaluate(x):
        return x, 1 + np.abs(x - 0.3).sum(1)

    x, _ = search.pareto_set(evaluate, Domain((Numeric(0, 1),) * 2), np.zeros((0, 2)), 10)
    np.testing.assert_allclose(x, [[0.3, 0.3]], atol=0.01)


@pytest.mark.parametrize("draw", [0, 2])
def test_no_grid_beats_a_draws_best_hypervolume(draw):
    problem = problem_of("gp-4d-constrained", draw)
    outputs = problem.function(np.array([*itertools.product(np.linspace(0, 1, 9), repeat=4)]))
    reference, best = target_of(problem)
    assert 0.8 < hypervolume(outputs[(outputs[:, 2:] <= 0).all(1), :2], reference) / best < 1


def test_thinning_spends_no_point_beyond_the_reference():
    front = np.array([[0.0, 3.0], [0.1, 0.8], [0.11, 0.79], [0.6, 0.2], [2.0, 0.0]])
    best = max(itertools.combinations(front, 2), key=lambda two: hypervolume(np.array(two), [1, 1]))
    np.testing.assert_array_equal(front[search.thinned(front, np.ones(2), 2)], best)


@pytest.mark.filterwarnings("error::optuna_mobo.MOBOWarning")
@pytest.mark.parametrize("name", ["ParEGO", "SMSego", "EHI", "SUR", "BMOO", "MESMOC"])
def test_each_rival_chooses_a_new_point(name):
    family = "gp-4d-constrained" if name in ("BMOO", "MESMOC") else "gp-3d"
    *earlier, last = run(family, METHODS[name], Budget(11), seed=0).trials
    assert last.params not in [trial.params for trial in earlier]
