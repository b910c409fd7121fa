import numpy as np
import pytest
from scipy import stats

from benchmarks.estimates import geometric_mean, over_tasks
from benchmarks.experiments.quick import verdict

N = 2000
SPREADS = np.linspace(0.1, 1, 6)[:, None]


def within_chance(share):
    return pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / N))


def test_one_problems_interval_is_students():
    ours, theirs = np.array([1.0, 2.0, 0.5, 3.0]), np.array([2.0, 3.0, 2.0, 3.5])
    expected = np.exp(stats.ttest_rel(np.log(ours), np.log(theirs)).confidence_interval())
    assert geometric_mean((ours / theirs)[None]).interval() == pytest.approx(expected)


def test_verdicts_are_wrong_as_often_as_stated():
    rng = np.random.default_rng(0)
    pairs = np.exp(SPREADS * rng.standard_normal((N, 2, 6, 5)))
    assert np.mean(
        [verdict(geometric_mean(np.divide(*pair)), 0.95) != "no difference" for pair in pairs]
    ) == within_chance(0.05)


def test_the_interval_over_tasks_is_students_on_each_tasks_geometric_mean():
    ratios = np.array([[1.0, 4.0], [0.5, 0.5], [1.0, 9.0]])
    expected = np.exp(stats.ttest_1samp(np.log([2, 0.5, 3]), 0).confidence_interval())
    assert over_tasks(ratios).interval() == pytest.approx(expected)


def test_a_change_that_helps_some_tasks_and_harms_others_gets_no_verdict_over_tasks():
    ratios = np.outer([0.5, 2.0, 0.5, 1.5], [0.99, 1.0, 1.01])
    assert verdict(geometric_mean(ratios), 0.95) == "BETTER"
    assert verdict(over_tasks(ratios), 0.95) == "no difference"
