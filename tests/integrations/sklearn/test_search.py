"""``ParetoSearchCV``, as someone who knows ``RandomizedSearchCV`` would use it."""

import pickle
import time
import warnings

import moocore
import numpy as np
import optuna
import pandas as pd
import pytest
import sklearn
from scipy import sparse, stats
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.cluster import KMeans
from sklearn.datasets import load_breast_cancer, make_regression
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, RandomizedSearchCV, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import check_estimator

from optuna_mobo import MOBOWarning
from optuna_mobo.integrations.sklearn import ParetoSearchCV

X, Y = load_breast_cancer(return_X_y=True, as_frame=True)
X = X.iloc[:, :6]
ROWS, TARGETS = make_regression(90, 4, noise=20, random_state=0)
TREE = DecisionTreeClassifier(max_depth=3, random_state=0)
SPACE = {"max_depth": stats.randint(1, 9), "min_samples_leaf": [1, 5, 30, 200]}
SCORING = ["roc_auc", "model_size"]


def search(estimator=TREE, space=SPACE, **options):
    usual = {"scoring": SCORING, "n_trials": 6, "cv": 3, "random_state": 0}
    return ParetoSearchCV(estimator, space, **usual | options)


class Scripted(RegressorMixin, BaseEstimator):
    """Its score is ``-x``, and ``on_fit`` sees every fit."""

    def __init__(self, x=0.5, on_fit=None):
        self.x, self.on_fit = x, on_fit

    def fit(self, X, y):
        self.fitted_ = self.on_fit and self.on_fit(self.x)
        return self

    def score(self, X, y):
        return -self.x + 0.01 * np.sin(y.sum())


def scripted(on_fit=None, **options):
    estimator = Scripted(on_fit=on_fit)
    return search(estimator, {"x": stats.uniform()}, scoring=None, **options).fit(ROWS, TARGETS)


@pytest.fixture(scope="module")
def fitted():
    return search(n_trials=14).fit(X, Y)


@pytest.mark.parametrize(
    ("estimator", "space"),
    [(LogisticRegression(), {"C": [0.1, 1.0]}), (Ridge(), {"alpha": [0.1, 1.0]})],
)
@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_it_fails_no_estimator_check_that_a_random_search_passes(estimator, space):
    def failed(candidate):
        results = check_estimator(candidate, on_fail=None)
        return {each["check_name"] for each in results if each["status"] == "failed"}

    options = {"cv": 2, "random_state": 0, "error_score": "raise"}
    ours = ParetoSearchCV(estimator, space, scoring=None, **options)
    assert failed(ours) <= failed(RandomizedSearchCV(estimator, space, **options))


def test_the_results_are_those_of_a_grid_search_over_the_same_settings(fitted):
    rows = np.flatnonzero(fitted.cv_results_["state"] == "complete")
    grid = [{k: [v] for k, v in fitted.cv_results_["params"][row].items()} for row in rows]
    theirs = GridSearchCV(TREE, grid, scoring=["roc_auc"], refit=False, cv=3).fit(X, Y).cv_results_
    assert theirs.keys() <= fitted.cv_results_.keys()
    for key in (key for key in theirs if "test" in key):
        np.testing.assert_allclose(fitted.cv_results_[key][rows], theirs[key])


def test_the_front_is_the_undominated_rows_and_holds_the_refitted_choice(fitted):
    table = pd.DataFrame(fitted.cv_results_).query("state == 'complete'")
    values = np.c_[-table["mean_test_roc_auc"], table["mean_test_model_size"]]
    assert set(fitted.front_.index) == set(table.index[moocore.is_nondominated(values)])
    assert fitted.best_index_ in fitted.front_.index
    direct = clone(TREE).set_params(**fitted.best_params_).fit(X, Y)
    assert fitted.score(X, Y) == get_scorer("roc_auc")(direct, X, Y)


def test_the_first_trial_is_the_estimator_as_given(fitted):
    assert fitted.cv_results_["params"][0] == {"max_depth": 3, "min_samples_leaf": 1}


def test_it_clones_pickles_repeats_and_nests(fitted):
    assert (pickle.loads(pickle.dumps(fitted)).predict(X) == fitted.predict(X)).all()
    assert clone(fitted).fit(X, Y).cv_results_["params"] == fitted.cv_results_["params"]
    assert cross_val_score(search(n_trials=3), X, Y, cv=2).min() > 0.8


def test_refit_and_within_choose_the_row(fitted):
    front = search().fit(X, Y).front_
    assert search(refit="roc_auc").fit(X, Y).best_index_ == front["roc_auc"].idxmax()
    small = search(refit="roc_auc", within={"model_size": front["model_size"].min()}).fit(X, Y)
    assert small.best_index_ == front["model_size"].idxmin() != front["roc_auc"].idxmax()
    by_hand = search(refit=lambda table: table["mean_test_roc_auc"].argmax()).fit(X, Y)
    assert by_hand.best_score_ == pytest.approx(front["roc_auc"].max())
    assert not hasattr(search(refit=False).fit(X, Y), "predict")
    with pytest.warns(MOBOWarning, match="No setting meets"):
        assert search(within={"roc_auc": 2}).fit(X, Y).best_index_ == front["roc_auc"].idxmax()


def test_families_of_any_objects_are_searched_and_left_unfitted():
    scalers = [StandardScaler(), MinMaxScaler(), "passthrough"]
    families = [
        {"model": [LogisticRegression()], "model__C": stats.loguniform(0.01, 9), "scale": scalers},
        {"model": [TREE], "model__max_depth": optuna.distributions.IntDistribution(1, 4)},
    ]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", TREE)])
    results = search(pipeline, families, n_trials=10).fit(X, Y).cv_results_
    assert {type(p["model"]) for p in results["params"]} == {LogisticRegression, type(TREE)}
    assert (results["param_model__C"].mask != results["param_model__max_depth"].mask).all()
    assert not hasattr(scalers[0], "mean_") and not hasattr(TREE, "tree_")


@pytest.mark.parametrize("routing", [False, True])
def test_sparse_rows_groups_and_weights_reach_the_splitter_the_fit_and_the_scorer(routing):
    given = {"groups": np.arange(90) % 7, "sample_weight": np.arange(90) % 5 + 0.1}
    with sklearn.config_context(enable_metadata_routing=routing):
        ridge, scorer = Ridge(), get_scorer("r2")
        if routing:
            ridge.set_fit_request(sample_weight=True)
            scorer.set_score_request(sample_weight=True)
        options, rows = {"cv": GroupKFold(3), "refit": "r2"}, sparse.csr_array(ROWS)
        scoring = {"r2": scorer, "time": "predict_time"}
        ours = search(ridge, {"alpha": [30.0]}, scoring=scoring, **options)
        theirs = GridSearchCV(ridge, {"alpha": [30.0]}, scoring={"r2": scorer}, **options)
        ours, theirs = (each.fit(rows, TARGETS, **given) for each in (ours, theirs))
    assert ours.best_score_ == pytest.approx(theirs.best_score_)
    np.testing.assert_allclose(ours.predict(rows), theirs.predict(rows))


def test_it_needs_no_target():
    found = search(KMeans(2, n_init=1), {"n_clusters": [2, 6]}, scoring=None).fit(ROWS)
    assert found.best_params_ == {"n_clusters": 6}
    assert len(found.cv_results_["params"]) == 2


def test_poor_settings_are_dropped_and_have_no_mean():
    results = pd.DataFrame(scripted(n_trials=22, cv=5).cv_results_)
    dropped = results.query("state == 'dropped'")
    assert len(dropped) and (dropped["n_folds"] < 5).all()
    assert dropped["mean_test_score"].isna().all() and dropped["split0_test_score"].notna().all()
    assert results["param_x"].min() < dropped["param_x"].min()


def fail_when_small(x):
    if x < 0.4:
        raise ArithmeticError("too small")


def test_failed_fits_follow_error_score_and_are_never_chosen():
    with pytest.warns(FitFailedWarning, match="too small"):
        found = scripted(fail_when_small, error_score=7)
    failed = found.cv_results_["state"] == "failed"
    assert set(found.cv_results_["mean_test_score"][failed]) == {7}
    assert found.best_params_["x"] >= 0.4
    with pytest.raises(ArithmeticError):
        scripted(fail_when_small, error_score="raise")
    with pytest.raises(ValueError, match="All the 18 fits failed"):
        scripted(lambda x: fail_when_small(0))


def test_ctrl_c_keeps_what_has_finished():
    fits = []

    def interrupt(x):
        fits.append(x)
        if len(fits) == 11:
            raise KeyboardInterrupt

    with pytest.warns(MOBOWarning, match="Interrupted"):
        found = scripted(interrupt)
    assert len(found.cv_results_["params"]) == 3
    assert found.best_estimator_.x == min(fits[:9])


def test_a_timeout_ends_the_search_and_makes_it_count_the_cost():
    found = scripted(lambda x: time.sleep(0.02), n_trials=None, timeout=0.3)
    assert 1 <= len(found.cv_results_["params"]) <= 6
    assert found.study_.sampler.__getstate__() != scripted().study_.sampler.__getstate__()


@pytest.mark.parametrize("kind", ["sqlite", "journal"])
def test_a_stored_study_resumes_only_on_the_same_problem(tmp_path, kind):
    def study():
        journal = optuna.storages.journal.JournalFileBackend(str(tmp_path / "s.log"))
        storage = optuna.storages.JournalStorage(journal)
        return optuna.create_study(
            storage=f"sqlite:///{tmp_path}/s.db" if kind == "sqlite" else storage,
            study_name="s",
            directions=["maximize", "minimize"],
            load_if_exists=True,
        )

    first = search(study=study(), n_trials=3).fit(X, Y).cv_results_["params"]
    both = search(study=study(), n_trials=3).fit(X, Y).cv_results_["params"]
    assert both[:3] == first and len({str(params) for params in both}) == 6
    with pytest.raises(ValueError, match="another X"):
        search(study=study()).fit(X + 1, Y)


def test_workers_give_the_scores_of_one_process():
    one, two = (search(space={"max_depth": [1, 2, 4]}, n_jobs=n).fit(X, Y) for n in (1, 2))
    assert two.front_["roc_auc"].tolist() == one.front_["roc_auc"].tolist()


def test_waiting_is_no_prediction_time():
    class Waits(Ridge):
        def predict(self, X):
            time.sleep(0.1)
            return super().predict(X)

    found = search(Waits(), {"alpha": [1.0]}, scoring="predict_time", cv=2).fit(ROWS, TARGETS)
    assert 0 < found.best_score_ < 0.05 / 45


def test_a_search_is_silent(capfd):
    with warnings.catch_warnings(action="error"):
        search().fit(X, Y)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"max_depth": stats.norm(0, -1)}}, "cannot be drawn from"),
        ({"objectives": ["f1"]}, "objectives must be"),
        ({"objectives": []}, "objectives must be"),
        ({"n_iter": 7}, "another name for n_trials"),
        ({"scoring": lambda model, X, y: "good"}, "must return a number"),
        ({"space": {"max_depth": []}}, "not empty"),
        ({"space": {"max_depth": 3}}, "cannot be searched"),
        ({"space": "max_depth"}, "must be a dict"),
        ({"space": {"depth": [1, 2]}}, "Invalid parameter 'depth'"),
        ({"scoring": ["auc"]}, "get_scorer_names"),
        ({"scoring": ["f1", "f1"]}, "a name of its own"),
        ({"refit": "f1"}, "refit must be"),
        ({"within": {"f1": 1}}, "f1"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"study": optuna.create_study()}, "directions="),
    ],
)
def test_bad_arguments_get_a_clear_error(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        search(**options).fit(X, Y)
