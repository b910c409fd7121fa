"""The wide benchmark's scores, against cases worked out by hand."""

import numpy as np
import pytest

from benchmarks.wide.best_fronts import GroundTruth
from benchmarks.wide.regret import reference_point, scorer

NAMES = "loss", "time"


def known(front, median, worst):
    return GroundTruth(*(np.array(part, dtype=float) for part in (front, median, worst)))


def test_regret_is_the_missing_share_of_the_hypervolume_on_each_scale():
    task = known([[1, 100], [10, 10], [100, 1]], [1000, 1000], [5000, 5000])
    middle = np.array([[10.0, 10.0]])
    # In decades the front is (0, 2), (1, 1), (2, 0) and the reference point (3, 3).
    assert scorer(task, NAMES, "log").regret(middle) == pytest.approx(1 - 4 / 6)
    best = 990 * 990 + 2 * 9 * 900
    assert scorer(task, NAMES, "raw").regret(middle) == pytest.approx(1 - 990 * 990 / best)


@pytest.mark.parametrize("scale", ["log", "raw"])
def test_regret_runs_from_the_floor_to_one(scale):
    task = known([[1, 10], [10, 1]], [100, 100], [500, 500])
    regret = scorer(task, NAMES, scale).regret
    assert regret(task.front) == regret(np.array([[0.0, -1.0]])) == 0.01
    assert regret(np.empty((0, 2))) == regret(np.array([[1.0, 101.0]])) == 1


def test_the_reference_point_is_the_median_unless_the_front_reaches_further():
    front = np.array([[0.0, 10.0], [20.0, 0.0]])
    assert reference_point(front, np.array([5.0, 50.0])) == pytest.approx([22, 50])


def test_an_objective_whose_median_is_its_best_value_is_scored_up_to_its_worst():
    regret = scorer(known([[0, 0]], [2, 0], [30, 100]), NAMES, "raw").regret
    assert regret(np.array([[1.0, 50.0]])) == pytest.approx(0.75)


def test_a_tail_that_gains_almost_nothing_does_not_move_the_reference_point():
    front = np.array([[0.0, 1000.0], [0.05, 100.0], [10.0, 0.0]])
    assert reference_point(front, np.array([5.0, 50.0])) == pytest.approx([10.995, 110])


def test_only_objectives_of_one_sign_get_logarithms_and_these_keep_the_order():
    task = known([[-1000, -5, 0]], [-10, -1, 4], [-1, 3, 9])
    on_log_scale = scorer(task, ["throughput", "offset", "count"], "log")
    assert on_log_scale.reference_point == pytest.approx([-1, -1, 4])
    assert on_log_scale.regret(np.array([[-100.0, -5.0, 0.0]])) == pytest.approx(0.5)


def test_an_error_of_zero_counts_as_a_thousandth():
    task = known([[0, 1]], [0.1, 10], [0.5, 20])
    regret = scorer(task, ["error", "time"], "log").regret
    assert regret(np.array([[0.01, 1.0]])) == pytest.approx(0.5)


def test_a_single_objective_is_scored_from_its_best_value_to_the_median():
    task = known([[1, 10], [500, 1]], [100, 5], [900, 20])
    assert scorer(task, ["loss"], "log").regret(np.array([[10.0]])) == pytest.approx(0.5)
