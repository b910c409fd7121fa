"""Whatever ``RandomizedSearchCV`` can search, ``ParetoSearchCV`` can, and with the same scores."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn import model_selection as cv
from sklearn.cluster import KMeans
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import fbeta_score, get_scorer, make_scorer
from sklearn.neighbors import KernelDensity, KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier

from optuna_mobo.integrations.sklearn import ParetoSearchCV

X, CLASSES = make_classification(48, 4, n_redundant=0, random_state=0)
NUMBERS = X @ [1, 2, 0, -1] + np.sin(np.arange(48))
GROUPS = np.where((CLASSES == 1) & (np.arange(48) < 20), 2, np.arange(48) % 2)  # 2 has one class.


class Halves:
    """A user's distribution, which has only ``rvs``."""

    def rvs(self, random_state):
        return random_state.randint(1, 200) / 2


POSITIVE = [
    stats.uniform(0, 4),
    stats.loguniform(0.01, 10),
    stats.loguniform(0.01, 10, loc=1),
    stats.expon(scale=3),
    stats.truncnorm(-1, 2, loc=1),
    stats.beta(0.5, 0.5),
    stats.norm(5),
    stats.lognorm(1),
    np.logspace(-2, 2, 1001),
    [0.1, 1, 10.0],
    pd.Series([0.5, 2.0]),
    Halves(),
]
COUNTS = [
    stats.randint(1, 9),
    stats.geom(0.4),
    stats.poisson(2, loc=1),
    stats.zipf(1.8),
    stats.rv_discrete(values=([1, 2, 5], [0.2, 0.3, 0.5])),
    range(8, 1, -3),
    np.arange(1, 6),
    (2, 3, 20),
]


def several(model, X, y):
    wrong = model.predict(X) != np.asarray(y)
    return {"hits": np.mean(~wrong), "neg_misses": -wrong.sum()}


def fails_on_odd_folds(model, X, y):
    return 1 / int(len(y) % 2 == 0) * model.score(X, y)


F2 = make_scorer(fbeta_score, beta=2)
SCORINGS = {
    "classes": [
        None,
        "roc_auc",
        "neg_log_loss",
        F2,
        several,
        fails_on_odd_folds,
        ["accuracy", "roc_auc"],
        {"f2": F2, "own": fails_on_odd_folds},
    ],
    "labels": [None, "balanced_accuracy", several, ("accuracy", "f1_macro")],
    "multilabel": [None, ["f1_micro", "accuracy"]],
    "numbers": [None, "neg_mean_absolute_error", ["r2", "neg_mean_squared_error"]],
    "multioutput": [None, {"r2": get_scorer("r2")}],
    "none": [None, lambda model, X: np.array([model.score(X)])],
}
TARGETS = {
    "classes": CLASSES,
    "labels": np.array(["a", "b", "c"])[CLASSES + (X[:, 0] > 0.5)],
    "multilabel": np.c_[CLASSES, X[:, 0] > 0],
    "numbers": NUMBERS,
    "multioutput": np.c_[NUMBERS, X[:, 2]],
    "none": None,
}
SPLITTERS = [
    2,
    cv.KFold(3, shuffle=True, random_state=0),
    cv.ShuffleSplit(1, random_state=0),
    cv.RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    cv.TimeSeriesSplit(3),
    cv.LeaveOneGroupOut(),
    cv.GroupKFold(2),
    cv.PredefinedSplit(np.arange(48) % 3 - 1),
    [(list(range(31)), list(range(31, 48))), (range(10, 48), range(10))],
]


def script(seed):
    """Return the arguments of a search and of its ``fit``."""
    rng = np.random.default_rng(seed)

    def any_of(*options):
        return options[rng.integers(len(options))]

    positive, count = any_of(*POSITIVE), any_of(*COUNTS)
    tree, linear = DecisionTreeClassifier(random_state=0), LogisticRegression()
    pipeline = Pipeline([("scale", StandardScaler()), ("model", linear)])
    families = [
        {"model__C": positive, "scale": [MinMaxScaler(), "passthrough", None]},
        {"model": [tree], "model__max_depth": count},
    ]
    weights = [None, "balanced", {0: 1, 1: 3}]
    estimator, space, target = any_of(
        (linear, {"C": positive, "class_weight": weights}, "classes"),
        (tree, {"max_depth": count, "max_features": [1, 1.0, "sqrt"]}, "classes"),
        (tree, {"min_samples_leaf": count}, any_of("labels", "multilabel")),
        (KNeighborsClassifier(), {"n_neighbors": count}, any_of("classes", "labels")),
        (SVC(kernel="precomputed"), {"C": positive}, "classes"),
        (pipeline, families, "classes"),
        (Ridge(), any_of({"alpha": positive}, {}), any_of("numbers", "multioutput")),
        (KMeans(n_init=1, random_state=0), {"n_clusters": count}, "none"),
        (KernelDensity(), {"bandwidth": positive}, "none"),
    )
    rows = any_of(X, X, pd.DataFrame(X, columns=list("abcd")), X.tolist(), sparse.csr_matrix(X))
    scoring = any_of(*SCORINGS[target])
    names = list(scoring) if isinstance(scoring, list | tuple | dict) else []
    names = ["hits", "neg_misses"] if scoring is several else names
    # Whether a count is too large for a fold depends on the draw, and so would an error.
    may_raise = not isinstance(estimator, KNeighborsClassifier | KMeans)
    options = {
        "scoring": scoring,
        "cv": any_of(*SPLITTERS),
        "refit": any_of(*names or [True], *names or [True], False, lambda table: 0),
        "error_score": any_of(np.nan, np.nan, -1, "raise" if may_raise else -1),
        "return_train_score": any_of(False, True),
        "pre_dispatch": "n_jobs",
    }
    given = {"X": X @ X.T if isinstance(estimator, SVC) else rows, "y": TARGETS[target]}
    given["groups"] = GROUPS
    if rng.random() < 0.3 and not isinstance(estimator, KNeighborsClassifier | Pipeline):
        given["sample_weight"] = np.arange(48) % 3 + 0.5
    return estimator, space, options, given


def agrees(seed, n_iter=3):
    """Return whether scikit-learn can run the script, having checked that the two then agree."""
    estimator, space, options, given = script(seed)
    counted = options | {"n_iter": n_iter, "random_state": seed}
    try:
        cv.RandomizedSearchCV(estimator, space, **counted).fit(**given)
    except Exception:
        return False
    ours = ParetoSearchCV(estimator, space, **counted).fit(**given)
    results = ours.cv_results_
    theirs = cv.GridSearchCV(estimator, as_grid(results["params"]), **options).fit(**given)
    assert theirs.cv_results_.keys() <= results.keys()
    is_whole = results["state"] != "dropped"
    for key, column in theirs.cv_results_.items():
        if key.startswith(("split", "mean_t", "std_t")):
            rows = is_whole | ~np.isnan(results[key])
            np.testing.assert_allclose(results[key][rows], column[rows], atol=1e-12, err_msg=key)
        elif key.startswith("param_"):
            assert results[key].dtype == column.dtype
    attributes = [name for name in vars(theirs) if name.endswith("_") and name[0] != "_"]
    assert all(hasattr(ours, name) for name in attributes)
    assert (ours.multimetric_, ours.n_splits_) == (theirs.multimetric_, theirs.n_splits_)
    is_plain = (results["state"] == "complete").all() and options["error_score"] != -1
    if is_plain and hasattr(theirs, "best_score_"):
        np.testing.assert_allclose(ours.best_score_, theirs.best_score_)
    if (
        options["refit"]
        and not callable(options["refit"])
        and ours.best_index_ == theirs.best_index_
    ):
        data = given["X"], given["y"]
        if given["y"] is not None and "roc_auc" not in str(options["scoring"]):
            assert outcome(ours.score, *data) == outcome(theirs.score, *data)
    return True


def outcome(function, *args):
    try:
        return round(function(*args), 9)
    except AttributeError as error:  # SVC has no probabilities.
        return type(error)


def as_grid(settings):
    return [{name: [value] for name, value in setting.items()} for setting in settings]


@pytest.mark.parametrize("seeds", [range(15), pytest.param(range(15, 90), marks=pytest.mark.slow)])
def test_generated_scripts_run_and_score_as_in_scikit_learn(seeds):
    with warnings.catch_warnings(action="ignore"):
        assert sum(agrees(seed) for seed in seeds) >= len(seeds) / 2
