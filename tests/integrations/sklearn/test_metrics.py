"""Objectives, costs, and scores that are missing."""

import time

import numpy as np
import optuna
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor

from optuna_mobo import MOBOWarning
from optuna_mobo.integrations.sklearn import ParetoSearchCV

from .test_search import ROWS, TARGETS, Scripted, X, Y, search

XS = {"x": [0.1, 0.2, 0.3]}


def up_and_down(model, X, y):
    return {"down": -model.x, "up": model.x}


def test_only_the_objectives_shape_the_front_and_the_others_can_still_choose():
    scoring = {"both": up_and_down, "size": "model_size"}
    found = search(Scripted(), XS, scoring=scoring, objectives=["up"]).fit(ROWS, TARGETS)
    assert found.study_.metric_names == ["up"] and found.front_["down"].tolist() == [
        pytest.approx(-0.3)
    ]
    assert found.best_score_ == pytest.approx(0.3) == found.score(ROWS, TARGETS)
    assert clone(found).set_params(refit="down").fit(ROWS, TARGETS).best_params_ == {"x": 0.1}
    limited = clone(found).set_params(within={"down": -0.25}).fit(ROWS, TARGETS)
    assert limited.best_params_ == {"x": 0.2}


def test_learning_a_functions_metrics_costs_no_fit():
    fits = []
    estimator = Scripted(on_fit=lambda x: fits.append(x))
    found = ParetoSearchCV(estimator, {"x": stats.uniform()}, scoring=up_and_down, n_iter=3, cv=2)
    assert found.set_params(refit=False).fit(ROWS, TARGETS).multimetric_
    assert len(fits) == 6 and found.scorer_ is up_and_down


def test_fit_time_is_a_cost():
    estimator = Scripted(on_fit=lambda x: time.sleep(x))
    found = search(estimator, {"x": [0.0, 0.2]}, scoring="fit_time", cv=2).fit(ROWS, TARGETS)
    assert found.best_params_ == {"x": 0.0} and found.score(ROWS) == found.refit_time_
    assert (found.cv_results_["mean_test_score"] == found.cv_results_["mean_fit_time"]).all()


class RefusesChanges(KNeighborsRegressor):
    def set_params(self, **params):
        if hasattr(self, "n_features_in_"):
            raise RuntimeError("You can't change params of fitted model.")
        return super().set_params(**params)


class ForgetsItsFit(KNeighborsRegressor):
    def set_params(self, **params):
        return type(self)(**self.get_params() | params)


@pytest.mark.parametrize("kind", [RefusesChanges, ForgetsItsFit])
def test_prediction_is_timed_without_changing_the_fitted_estimator(kind):
    options = {"scoring": ["predict_time", "r2"], "error_score": "raise"}
    found = search(kind(n_jobs=2), {"n_neighbors": [3]}, **options).fit(ROWS, TARGETS)
    assert found.score(ROWS, TARGETS) > 0 and found.best_estimator_.n_jobs == 2


@pytest.mark.filterwarnings("ignore:Only one class")
def test_a_fold_without_an_auc_is_left_out_of_the_comparison():
    groups = np.where((Y == 1) & (np.arange(len(Y)) < 100), 0, 1 + np.arange(len(Y)) % 2)
    found = search(scoring=["accuracy", "roc_auc"], refit="roc_auc", cv=LeaveOneGroupOut())
    with pytest.warns(MOBOWarning, match=r"'roc_auc' on the folds \[0\]"):
        results = found.fit(X, Y, groups=groups).cv_results_
    defined = (results["split1_test_roc_auc"] + results["split2_test_roc_auc"]) / 2
    assert np.isnan(results["mean_test_roc_auc"]).all()
    assert found.front_["roc_auc"][found.best_index_] == np.nanmax(defined)
    assert found.study_.trials[0].values[1] == defined[0]


def test_a_setting_that_alone_lacks_a_number_gains_nothing_by_it():
    def scorer(model, X, y):
        is_hard = y[0] == TARGETS[0]
        return np.nan if is_hard and model.x == 0.1 else -model.x - is_hard

    with pytest.warns(MOBOWarning, match="non-finite"):
        found = search(Scripted(0.1), XS, scoring={"own": scorer, "size": "model_size"}).fit(
            ROWS, TARGETS
        )
    assert found.best_params_ == {"x": 0.2}


def test_a_metric_that_never_has_a_number_leaves_the_search_to_the_others():
    scoring = {"never": lambda model, X, y: np.nan, "near": lambda model, X, y: -abs(model.x - 0.3)}
    found = search(Scripted(0.9), {"x": stats.uniform()}, scoring=scoring, n_trials=14, cv=2)
    with pytest.warns(MOBOWarning, match="decides nothing"):
        assert found.fit(ROWS, TARGETS).best_params_["x"] == pytest.approx(0.3, abs=0.02)


@pytest.mark.filterwarnings("ignore")
def test_a_fold_that_no_setting_can_fit_does_not_end_the_search():
    splits = [([], range(5)), (range(60), range(60, 90))]
    found = search(
        Ridge(), {"alpha": [1e4, 1.0]}, scoring=None, cv=[(np.array(a, int), b) for a, b in splits]
    )
    assert found.fit(ROWS, TARGETS).best_params_ == {"alpha": 1.0}


@pytest.mark.parametrize("budget", [{"n_trials": None, "timeout": 600}, {"n_trials": 8}])
def test_a_setting_that_came_close_is_finished_if_all_are_tried(budget, monkeypatch):
    """The best setting has bad luck on the noisy first folds, where should_prune stops any."""
    scores = np.full((8, 6), 0.5)
    scores[:6, :2] += 0.1 * np.sin(np.arange(12) ** 2).reshape(6, 2)
    scores[6], scores[7] = [0.3, 0.4, 0.7, 0.7, 0.7, 0.7], -5
    fits = []

    def scorer(model, X, y):
        fits.append((model.x, X[0, 0] // 10 - 1))
        return scores[fits[-1]]

    def drops(trial):
        return trial.number > 0 and fits[-1][1] == 1

    monkeypatch.setattr("optuna_mobo.integrations.sklearn._tuning.should_prune", drops)
    found = search(Scripted(0), {"x": range(8)}, scoring=scorer, cv=TimeSeriesSplit(6), **budget)
    found.study = optuna.create_study(direction="maximize")
    for x in 0, 6, 1, 2, 3, 4, 5, 7:  # The best comes before anything is known of the noise.
        found.study.enqueue_trial({"x": x})
    results = found.fit(np.arange(70)[:, None], np.ones(70)).cv_results_
    assert found.best_params_ == {"x": 6}
    assert len(results["params"]) == 8 and len(fits) == len(set(fits))
    assert results["state"][results["param_x"] == 7] == "dropped"
