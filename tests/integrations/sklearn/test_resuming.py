"""A study is resumed with other ranges and budgets, and with nothing else changed."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import optuna
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GroupKFold, KFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer

from optuna_mobo.integrations.sklearn import ParetoSearchCV
from optuna_mobo.integrations.sklearn._digests import digest
from tests.release import write_fixtures

from .test_search import ROWS, TARGETS, TREE, Scripted, X, Y, search

pytestmark = pytest.mark.filterwarnings("ignore:The objective seems to have changed")


def own_scorer(power):
    return lambda model, X, y: -np.mean(np.abs(model.predict(X) - y) ** power)


def scoring(alpha=0.5, power=1):
    return {"pinball": make_scorer(mean_pinball_loss, alpha=alpha), "own": own_scorer(power)}


def signed():
    """Return a search whose study has one trial."""
    shift = FunctionTransformer(lambda X, by: X + by, kw_args={"by": 1})
    return ParetoSearchCV(
        Pipeline([("shift", shift), ("model", Ridge())]),
        {"model__alpha": [1.0, 2.0]},
        scoring=scoring(),
        objectives=["own"],
        cv=KFold(2, shuffle=True, random_state=0),
        n_iter=1,
        refit=False,
        study=optuna.create_study(direction="maximize"),
    ).fit(ROWS, TARGETS)


@pytest.fixture(scope="module")
def first():
    return signed()


@pytest.mark.filterwarnings("ignore:The groups")
@pytest.mark.parametrize(
    ("changed", "given", "named"),
    [
        ({"cv": GroupKFold(2)}, {"groups": np.arange(90) % 4}, "split into folds"),
        ({"cv": KFold(2, shuffle=True, random_state=1)}, {}, "split into folds"),
        ({"scoring": scoring(alpha=0.9)}, {}, "scorer for pinball"),
        ({"scoring": scoring(power=2)}, {}, "scorer for own"),
        ({"objectives": ["pinball"]}, {}, "list of objectives"),
        ({"estimator__model__fit_intercept": False}, {}, "value of model__fit_intercept"),
        ({"estimator__shift__kw_args": {"by": 2}}, {}, "value of shift__kw_args"),
        ({"estimator__shift__func": lambda X, by: X * by}, {}, "value of shift__func"),
        ({"param_distributions": {"model__alpha": [1], "model__tol": [1]}}, {}, "model__tol"),
        ({}, {"model__sample_weight": np.arange(90)}, "fit parameter model__sample_weight"),
        ({}, {"y": TARGETS[::-1]}, "another y"),
    ],
)
def test_a_change_to_what_a_score_means_is_refused_and_named(first, changed, given, named):
    again = clone(first).set_params(study=first.study, **changed)
    with pytest.raises(ValueError, match=named):
        again.fit(**{"X": ROWS, "y": TARGETS} | given)
    assert len(first.study.trials) == 1


def test_what_does_not_affect_a_score_may_change():
    changed = {"estimator__model__alpha": 9.0, "estimator__verbose": True, "scoring": scoring()}
    again = signed().set_params(return_train_score=True, **changed).fit(ROWS, TARGETS)
    assert np.isnan(again.cv_results_["mean_train_own"]).tolist() == [True, False]


def test_a_choice_that_changed_under_the_same_label_is_refused():
    study = optuna.create_study(direction="maximize")
    run = partial(search, Scripted(), scoring=None, study=study, n_trials=1)
    run({"on_fit": [lambda x: 1]}).fit(ROWS, TARGETS)
    with pytest.raises(ValueError, match="choice <function"):
        run({"on_fit": [lambda x: 2]}).fit(ROWS, TARGETS)


def test_what_a_scorer_records_about_its_calls_is_not_part_of_it():
    calls, count = [], 0

    def scorer(model, X, y):
        nonlocal count
        count += 1
        calls.append(model)

    before = digest(scorer)
    scorer(1, 2, 3)
    assert digest(scorer) == before


def test_a_frozen_estimator_counts_with_its_fit():
    one, same, other = (digest(FrozenEstimator(clone(TREE).fit(X, y))) for y in (Y, Y, 1 - Y))
    assert one == same != other


@pytest.mark.slow
def test_another_process_has_the_same_fingerprint(first):
    script = f"from {__name__} import signed; print(signed().study.user_attrs)"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], text=True, cwd=Path(__file__).parents[3]
    )
    assert printed.strip() == str(first.study.user_attrs)


@pytest.mark.parametrize(
    ("before", "after", "best", "n_rows"),
    [
        (range(1, 5), range(5, 9), 5, 8),
        ([3, 4, 5, 6], [1, 2, 3, 4, 5, 6, 7, 8], 1, 8),
        ([1, 2], [1.0, 2.0], 1.0, 4),
        (stats.uniform(0, 1), stats.loguniform(2, 3), 2.5, 8),
        (stats.expon(), stats.expon(20, 0.1), 20, 8),
    ],
)
def test_new_ranges_are_searched_and_only_they_are_chosen_from(
    tmp_path, before, after, best, n_rows
):
    fits = []
    estimator = Scripted(on_fit=lambda x: fits.append(repr(x)))

    def run(values):
        storage = write_fixtures.journal_at(tmp_path / "log")
        options = {"study_name": "s", "direction": "maximize", "load_if_exists": True}
        study = optuna.create_study(storage=storage, **options)
        options = {"scoring": None, "n_trials": 4, "cv": 2, "refit": False, "study": study}
        return search(estimator, {"x": values}, **options).fit(ROWS, TARGETS)

    old, new = run(before).cv_results_["params"], run(after)
    assert new.cv_results_["params"][: len(old)] == old
    assert len(new.cv_results_["params"]) == n_rows == len(fits) / 2
    assert new.best_params_["x"] == pytest.approx(best, abs=0.5)
    assert new.cv_results_["rank_test_score"][new.best_index_] == 1


def test_a_released_study_is_refused_if_its_scores_no_longer_hold(tmp_path):
    shutil.copy(Path(write_fixtures.__file__).parent / "ceef356/search.journal", tmp_path / "log")
    study = optuna.load_study(
        study_name="search", storage=write_fixtures.journal_at(tmp_path / "log")
    )
    released, data = write_fixtures.search(study, 1), write_fixtures.search_data()
    with pytest.raises(ValueError, match="split into folds"):
        released.set_params(cv=KFold(4, shuffle=True, random_state=0)).fit(*data)
    wider = released.param_distributions | {"min_samples_leaf": [1, 2, 3, 5, 10, 30]}
    for n_rows in 13, 14:
        released.set_params(cv=4, param_distributions=wider).fit(*data)
        assert len(released.cv_results_["params"]) == n_rows
