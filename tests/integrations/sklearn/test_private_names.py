"""Each private name of scikit-learn that the package uses. A test fails if one changes."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import check_scoring, roc_auc_score
from sklearn.model_selection import RandomizedSearchCV
from sklearn.svm import SVC

from optuna_mobo.integrations import _sklearn_compat as compat


def test_rows_are_counted_and_taken_by_position():
    table = pd.DataFrame({"x": [5, 6, 7]}, index=[2, 1, 0])
    assert compat.count_rows(table) == 3
    assert list(compat.take_rows(table, np.arange(2))["x"]) == [5, 6]


def test_a_precomputed_kernel_is_split_into_test_rows_and_training_columns():
    gram, y = np.arange(9).reshape(3, 3), np.array([0, 1, 1])
    X_test, y_test = compat.split_rows(SVC(kernel="precomputed"), gram, y, [2], [0, 1])
    assert (X_test.tolist(), y_test.tolist()) == ([[6, 7]], [1])


def test_only_parameters_with_a_value_for_each_row_are_split():
    params = compat.params_at_rows(np.zeros((3, 1)), {"sample_weight": [1, 2, 3], "n": 4}, [0, 2])
    assert (list(params["sample_weight"]), params["n"]) == ([1, 3], 4)


def test_the_metric_function_is_found_inside_each_kind_of_scorer():
    estimator = SVC()
    assert compat.metric_function_of(check_scoring(estimator, "roc_auc")) is roc_auc_score
    assert compat.metric_function_of(check_scoring(estimator)) == estimator.score
    assert compat.metric_function_of(len) is len


def test_only_other_callables_may_return_a_dict_and_weights_go_where_they_are_taken():
    assert all(compat.gives_one_number(check_scoring(SVC(), name)) for name in (None, "f1"))
    assert not compat.gives_one_number(several := check_scoring(SVC(), ["f1", "accuracy"]))
    assert compat.takes_weights(several) and not compat.takes_weights(lambda model, X, y: 0)


def test_a_parameters_column_is_masked_where_it_is_absent():
    assert dict(compat.param_columns([{"C": 1}, {}]))["param_C"].tolist() == [1, None]


def test_callbacks_are_noticed():
    ScoringMonitor = pytest.importorskip("sklearn.callback").ScoringMonitor  # from version 1.9
    search = RandomizedSearchCV(SVC(), {})
    assert not compat.has_callbacks(search)
    assert compat.has_callbacks(search.set_callbacks(ScoringMonitor(scoring="f1")))


def test_the_base_class_is_that_of_scikit_learns_own_searches():
    assert issubclass(RandomizedSearchCV, compat.BaseSearchCV)


def test_a_worker_imports_neither_optuna_nor_pytorch():
    script = "import sys, optuna_mobo.integrations._folds; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"optuna", "torch"} & set(modules)
