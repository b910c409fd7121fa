"""The ensemble's metrics, rare classes and numeric targets."""

import re
import warnings
from pathlib import Path

import joblib
import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.model_selection import RepeatedKFold, RepeatedStratifiedKFold, cross_val_predict

from optuna_mobo import MOBOWarning
from optuna_mobo.integrations.cli import _parser
from optuna_mobo.integrations.ensemble import EnsembleTask, TreeEnsemble, read_table
from optuna_mobo.integrations.ensemble._metrics import METRICS
from tests.integrations.cli.conftest import run  # noqa: F401

RNG = np.random.default_rng(0)
X = RNG.normal(size=(400, 3)).round(3)
PROBABILITY = 1 / (1 + np.exp(1.9 - 0.9 * X[:, 0]))
CHURN = np.where(RNG.random(400) < PROBABILITY, "yes", "no")
VALUE = (1500 + 900 * X[:, 1] + 100 * RNG.normal(size=400)).round(2)
TABLE = pd.DataFrame(X, columns=list("abc")).assign(churn=CHURN, ltv=VALUE)
FOREST = {"n_trees": 20, "max_features": 2, "min_samples_split": 60, "subsample": 0.6}
TREES = FOREST | {"class_switching": 0.1}
COMMAND = "ensemble --data t.csv --sampler random --n-trials 6 --storage s.db"


def out_of_fold(task, params, y, splitter, method="predict"):
    folds = splitter(n_splits=3, n_repeats=1, random_state=0)
    return cross_val_predict(task.build_model(params)[-1], X, y, cv=folds, method=method)


@pytest.mark.parametrize(
    ("metric", "method", "measure"),
    [
        ("error", "predict", metrics.zero_one_loss),
        ("balanced-error", "predict", lambda *a: 1 - metrics.balanced_accuracy_score(*a)),
        ("auc", "predict_proba", lambda y, p: metrics.roc_auc_score(y, p[:, 1])),
        ("log-loss", "predict_proba", metrics.log_loss),
    ],
)
def test_a_metric_is_what_scikit_learn_measures_of_the_saved_model(metric, method, measure):
    task = EnsembleTask(X, CHURN, metric=metric)
    predicted = out_of_fold(task, TREES, CHURN, RepeatedStratifiedKFold, method)
    assert task.objectives[metric](TREES) == pytest.approx(measure(CHURN, predicted))
    assert task.directions == ["maximize" if metric == "auc" else "minimize", "minimize"]


def test_measurements_get_a_regression():
    task = EnsembleTask(X, VALUE)
    rmse = metrics.root_mean_squared_error(VALUE, out_of_fold(task, FOREST, VALUE, RepeatedKFold))
    assert task.objectives["rmse"](FOREST) == pytest.approx(rmse)
    assert rmse < task._baseline().value / 2 == pytest.approx(VALUE.std() / 2)


def test_balanced_votes_find_the_rare_class():
    # "yes" has 2% of the rows where x is 0, and 25% where it is 1. It is nowhere the majority,
    # but where x is 1 it is about twice as common as in the whole table.
    x = np.repeat([0, 0, 1, 1], [980, 20, 750, 250])[:, None]
    y = np.repeat(["no", "yes", "no", "yes"], [980, 20, 750, 250])

    def predictions(metric):
        model = EnsembleTask(x, y, metric=metric).build_model(TREES | {"max_features": 1})
        return model.predict([[0], [1]]).tolist()

    assert predictions("error") == ["no", "no"]
    assert predictions("balanced-error") == ["no", "yes"]


def test_soft_votes_undo_the_switching():
    trees = TreeEnsemble(200, min_samples_split=500, class_switching=0.3, voting="soft")
    probability = trees.set_params(random_state=0).fit(X, CHURN).predict_proba(X[:1])[0, 1]
    assert probability == pytest.approx(np.mean(CHURN == "yes"), abs=0.02)


@pytest.mark.parametrize("metric", ["balanced-error", "auc", "log-loss"])
@pytest.mark.filterwarnings("ignore:The least populated class")
def test_a_class_of_one_row_spoils_no_metric(metric):
    task = EnsembleTask(X, np.r_[["aaa"], CHURN[1:]], metric=metric, constrained=True)
    assert np.isfinite(task(optuna.trial.FixedTrial(TREES))).all()


def test_a_rare_class_is_named_unless_a_metric_was_chosen():
    with pytest.warns(MOBOWarning, match=r"imbalanced.*'yes'.*--metric balanced-error"):
        EnsembleTask(X, CHURN)
    with warnings.catch_warnings(action="error"):
        EnsembleTask(X, CHURN, metric="error")
        EnsembleTask(X, X[:, 0] > 0.5)


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (CHURN, {"metric": "f1"}, "metric must be"),
        (CHURN, {"metric": "rmse"}, "not a number"),
        (VALUE, {"metric": "auc"}, "holds measurements"),
        (VALUE, {"constrained": True}, "a regression has none"),
        (np.r_[np.inf, VALUE[1:]], {}, "no finite number in 1 rows"),
        (np.ones(400), {"metric": "rmse"}, "single value"),
    ],
)
def test_a_metric_that_does_not_suit_the_target_is_refused(y, options, message):
    with pytest.raises(ValueError, match=message):
        EnsembleTask(X, y, **options)


def european(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


SPELLINGS = {
    "plain": "{:.2f}".format,
    "decimal comma": lambda v: f"{v:.2f}".replace(".", ","),
    "thousands": "{:,.2f}".format,
    "european": european,
    "spaces": lambda v: european(v).replace(".", "\N{NARROW NO-BREAK SPACE}"),
    "swiss": lambda v: f"CHF {v:,.2f}".replace(",", "'"),
    "dollars": lambda v: f"-${-v:,.2f}" if v < 0 else f"${v:,.2f}",
    "accounting": lambda v: f"(${-v:,.2f})" if v < 0 else f"${v:,.2f}",
    "euros": lambda v: f"{european(v)} €",
    "reais": lambda v: f"R$ {european(v)}",
    "code": lambda v: f"{european(v)} EUR",
    "kroner": lambda v: f"{european(v)} kr",
}


@pytest.mark.parametrize("separator", ",;")
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_numeric_target_reads_alike_however_it_was_saved(tmp_path, spelling, separator):
    cells = [SPELLINGS[spelling](value) for value in VALUE]
    cells[:4] = ["", "n/a", "-", "unknown"]
    TABLE.assign(ltv=cells).to_csv(tmp_path / "t.csv", sep=separator, index=False)
    with pytest.warns(MOBOWarning, match="left out"):
        rows, y = read_table(tmp_path / "t.csv", "ltv")
    assert y.tolist() == VALUE[4:].tolist()
    assert rows["a"].tolist() == X[4:, 0].tolist()
    assert list(EnsembleTask(rows, y).objectives) == ["rmse", "nodes"]


@pytest.mark.parametrize(
    ("cell", "message"),
    [("12 apples", "line 9 has '12 apples'"), ("€5.00", "line 9 .* another currency")],
)
def test_a_slip_in_a_numeric_target_is_named(tmp_path, cell, message):
    cells = [cell if row == 7 else f"${value}" for row, value in enumerate(VALUE)]
    TABLE.assign(ltv=cells).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(ValueError, match=message):
        read_table(tmp_path / "t.csv", "ltv")


def test_the_command_knows_every_metric():
    assert list(_parser._METRICS) == list(METRICS)


def test_the_command_names_an_imbalance_and_each_metric_has_its_study(run):  # noqa: F811
    TABLE.to_csv("t.csv", index=False)
    assert "--metric balanced-error" in run(f"{COMMAND} --target churn --drop ltv").out
    ranked = run(f"{COMMAND} --target churn --drop ltv --metric auc --within auc=0.55").out
    shown = [float(auc) for auc in re.findall(r"^ *\d+ +(0\.\d+) ", ranked, re.MULTILINE)]
    assert shown == sorted(shown, reverse=True)
    assert f"the highest auc within the limits: auc {shown[0]}" in ranked
    assert "imbalanced" not in ranked
    names = optuna.get_all_study_names("sqlite:///s.db")
    assert names == ["ensemble-t-quick-random", "ensemble-t-quick-random-auc"]


def test_the_command_regresses_and_says_what_it_adds(run):  # noqa: F811
    TABLE.assign(visits=(X[:, 1] + 4).astype(int)).to_csv("t.csv", index=False)
    run(f"{COMMAND} --target ltv")
    again = run(f"{COMMAND} --target ltv --save-model m.joblib", whole=True)
    assert "Adding 6 trials" in again.err and "Added 6 trials" in again.err
    assert "Always answering the mean: rmse" in again.out
    assert metrics.r2_score(VALUE, joblib.load("m.joblib").predict(pd.read_csv("t.csv"))) > 0.5
    assert "a numeric target" in run(f"{COMMAND} --target visits --metric rmse").err


def test_a_model_of_german_data_takes_the_files_rows_and_gives_its_labels(run):  # noqa: F811
    rows = [
        [f"A1{k % 2}", k, *["A1"] * 18, 1 + k % 2] for k in range(90)
    ]  # The first column decides.
    Path("german.data").write_text("".join(" ".join(map(str, row)) + "\n" for row in rows))
    run("ensemble --data german.data --n-trials 8 --within nodes=9999 --save-model m.joblib")
    model, table = joblib.load("m.joblib"), pd.read_csv("german.data", sep=" ", header=None)
    for new_rows in table, table.iloc[:, :20]:
        assert model.predict(new_rows).tolist() == table[20].tolist()
