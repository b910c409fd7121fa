"""What each kind of entry in ``param_distributions`` is searched as."""

import numpy as np
import pytest
from scipy import stats

from optuna_mobo.integrations.sklearn._axes import axis_of

from .test_search import ROWS, TARGETS, Scripted, search


def ends(spec):
    axis = axis_of("x", spec, None)
    return [axis.value(axis.label(code)) for code in (axis.dist.low, axis.dist.high)]


@pytest.mark.parametrize(
    "spec",
    [
        stats.uniform(0, 4),
        stats.loguniform(1e-3, 1),
        stats.expon(),
        stats.beta(0.05, 0.05),
        stats.truncnorm(0, 2),
        stats.cauchy(),
        stats.Uniform(a=0, b=1),
        stats.Normal(),
    ],
)
def test_a_bound_that_scipy_never_draws_is_never_tried(spec):
    (low, high), (lower, upper) = ends(spec), spec.support()
    assert lower < low < high < upper
    assert spec.cdf(low) < 0.01 and spec.cdf(high) > 0.9


def test_discrete_distributions_give_whole_numbers_of_their_support():
    assert ends(stats.randint(2, 9, loc=1)) == [3, 9]
    assert ends(stats.bernoulli(0.3)) == [0, 1]
    for spec in stats.geom(0.2), stats.zipf(1.1):
        low, high = ends(spec)
        assert low == 1 and high > 20 and type(high) is int


@pytest.mark.parametrize(
    "spec", [stats.expon(), np.random.default_rng(0).permutation(np.logspace(-3, 1, 1001))]
)
def test_the_order_of_quantiles_and_long_lists_guides_the_search(spec):
    found = search(Scripted(), {"x": spec}, scoring=None, n_trials=8, cv=2).fit(ROWS, TARGETS)
    assert found.best_params_["x"] < 0.005


def test_the_first_trial_has_the_estimators_own_value_exactly():
    found = search(Scripted(0.7), {"x": stats.gamma(2)}, scoring=None, n_trials=1)
    assert found.fit(ROWS, TARGETS).best_params_ == {"x": 0.7}
