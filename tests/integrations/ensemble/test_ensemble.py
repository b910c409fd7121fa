from urllib.error import URLError

import numpy as np
import optuna
import pandas as pd
import pytest
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.model_selection import RepeatedStratifiedKFold, cross_val_predict

from optuna_mobo.integrations.ensemble import EnsembleTask, _german, load_german_credit
from optuna_mobo.integrations.ensemble._early_votes import probability_of_losing_lead, share_skipped
from optuna_mobo.integrations.ensemble._trees import TreeEnsemble

PARAMS = {
    "n_trees": 15,
    "max_features": 2,
    "min_samples_split": 4,
    "subsample": 0.7,
    "class_switching": 0.05,
}
IRIS = load_iris(return_X_y=True)


def evaluate(task, **changes):
    trial = optuna.trial.FixedTrial(PARAMS | changes)
    return *task(trial), *trial.constraints.values()


def test_error_is_cross_validated_and_nodes_are_those_of_the_built_model():
    task = EnsembleTask(*IRIS, seed=3)
    error, nodes = evaluate(task)
    folds = RepeatedStratifiedKFold(n_splits=3, n_repeats=1, random_state=3)
    predicted = cross_val_predict(TreeEnsemble(**PARAMS, random_state=3), *IRIS, cv=folds)
    assert error == np.mean(predicted != IRIS[1]) < 0.1
    trees = task.build_model(PARAMS)["ensemble"].trees_
    assert nodes == sum(tree.tree_.node_count for tree in trees)


def test_coupled_and_decoupled_values_agree_and_follow_the_seed():
    task = EnsembleTask(*IRIS, constrained=True)
    separately = tuple(box(PARAMS) for box in (task.objectives | task.constraints).values())
    assert evaluate(task) == separately != evaluate(EnsembleTask(*IRIS, constrained=True, seed=1))


def test_one_tree_cannot_be_sped_up_and_many_agreeing_trees_can():
    task = EnsembleTask(*load_breast_cancer(return_X_y=True), constrained=True)
    assert evaluate(task, n_trees=1)[2] == 0.25
    assert evaluate(task, n_trees=31)[2] < -0.25


def test_the_paper_preset_has_the_papers_ranges_and_folds():
    task = EnsembleTask(*IRIS, preset="paper")
    trial = optuna.create_study().ask()
    task.suggest(trial)
    assert trial.distributions["n_trees"].high == 1000
    assert trial.distributions["min_samples_split"].high == 200
    assert len(task._splits) == 50


def test_switching_changes_the_given_share_of_labels_to_any_other_class():
    X, y = np.arange(3000.0)[:, None], np.arange(3000) % 3
    predicted = TreeEnsemble(1, class_switching=0.3, random_state=0).fit(X, y).predict(X)
    unchanged, up, down = np.bincount((predicted - y) % 3)
    assert unchanged == 2100
    assert abs(up - down) < 4 * np.sqrt(900)


def test_each_tree_sees_the_given_share_of_rows():
    ensemble = TreeEnsemble(3, subsample=0.2, random_state=0).fit(*IRIS)
    assert [tree.tree_.n_node_samples[0] for tree in ensemble.trees_] == [30] * 3


def test_text_dates_and_gaps_are_learned_from_and_the_model_takes_raw_rows():
    X = pd.DataFrame(
        {
            "colour": ["red", "blue", "blue", "blue"] * 20,
            "size": [1.0, np.nan, 1.0, 1.0] * 20,
            "day": pd.to_datetime(["2020-01-01", "2020-01-01", "2024-01-01", "2020-01-01"] * 20),
        }
    )
    y = ["a", "b", "c", "d"] * 20
    task = EnsembleTask(X, y)
    assert evaluate(task)[0] == 0
    model = task.build_model(PARAMS)
    assert list(model.predict(X[["day", "size", "colour"]])) == y
    assert set(model.predict(X.assign(colour="unseen"))) <= set(y)


@pytest.mark.parametrize("form", [sparse.csr_matrix, pd.DataFrame, np.ndarray.tolist])
def test_the_container_of_x_does_not_matter(form):
    assert evaluate(EnsembleTask(form(IRIS[0]), IRIS[1])) == evaluate(EnsembleTask(*IRIS))


@pytest.mark.parametrize(
    ("X", "y", "options", "message"),
    [
        (IRIS[0], IRIS[1][:-1], {}, "one label for each"),
        (IRIS[0][:, 0], IRIS[1], {}, "rows and columns"),
        (IRIS[0], np.zeros(150), {}, "single class"),
        (IRIS[0], np.linspace(0, 1, 150), {"metric": "error"}, "holds measurements"),
        (IRIS[0], [None, *IRIS[1][1:]], {}, "no label in 1 rows"),
        (IRIS[0] * np.inf, IRIS[1], {}, "infinite"),
        (IRIS[0][48:52], IRIS[1][48:52], {}, "Too few rows"),
        (*IRIS, {"preset": "fast"}, "preset"),
        (*IRIS, {"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_explained(X, y, options, message):
    with pytest.raises(ValueError, match=message):
        EnsembleTask(X, y, **options)


def simulated_risk(tally, remaining, n):
    rng = np.random.default_rng(0)
    final = tally + rng.multinomial(remaining, rng.dirichlet(np.add(tally, 1), n))
    return np.mean(final[:, 1:].max(axis=1) >= final[:, 0])


@pytest.mark.parametrize(
    ("tally", "remaining"),
    [([5, 0], 96), ([12, 6], 30), ([3, 3], 5), ([6, 0, 0], 45), ([14, 5, 3, 0], 29)],
)
def test_the_risk_of_an_upset_is_exact_for_two_classes_and_cautious_for_more(tally, remaining):
    n = 200_000
    simulated = simulated_risk(tally, remaining, n)
    (risk,) = probability_of_losing_lead(np.array([tally]), remaining)
    margin = 4 * np.sqrt(simulated * (1 - simulated) / n)
    assert risk > simulated - margin
    assert risk < (simulated + margin if len(tally) == 2 else 2 * simulated)


def test_a_unanimous_vote_of_101_stops_after_six_and_a_split_one_never():
    unanimous, split = np.zeros(101, int), np.arange(101) % 2
    assert simulated_risk([5, 0], 96, 100_000) > 0.01 > simulated_risk([6, 0], 95, 100_000)
    assert share_skipped(unanimous[:, None], 2) == pytest.approx(95 / 101)
    assert share_skipped(np.column_stack([unanimous, split]), 2) == pytest.approx(95 / 202)


def test_german_credit_is_read_from_the_uci_layout(tmp_path):
    path = tmp_path / "german.data"
    path.write_text("".join(f"A1{k} {k} {'A40 ' * 18}{k}\n" for k in (1, 2)))
    X, y = load_german_credit(path)
    assert (X.shape, list(X["duration"]), list(y)) == ((2, 20), [1, 2], ["good", "bad"])
    path.write_text("a,b\n1,2\n")
    with pytest.raises(ValueError, match="20 attributes"):
        load_german_credit(path)


def test_german_credit_is_fetched_from_openml_by_its_id(monkeypatch):
    monkeypatch.setattr(_german, "fetch_openml", lambda **request: request)
    assert load_german_credit() == {"data_id": 31, "as_frame": True, "return_X_y": True}


def test_a_failed_download_points_to_the_file(monkeypatch):
    def offline(**request):
        raise URLError("no network")

    monkeypatch.setattr(_german, "fetch_openml", offline)
    with pytest.raises(OSError, match=r"no network.*german\.data"):
        load_german_credit()
