"""What release ceef356 was the first to store: costs, searches and a study of a cp1252 table."""

import json
import pickle
import shutil
from pathlib import Path

import joblib
import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_mobo import fit_model, recommend
from optuna_mobo._study.reports import read_reports
from optuna_mobo._study.timing import durations
from optuna_mobo.integrations.cli import main
from tests.release.write_fixtures import (
    CP1252_COMMAND,
    N_COSTLY_EPOCHS,
    SAMPLERS,
    curve_at,
    french_loans,
    journal_at,
    search,
    search_data,
    train_at_a_cost,
)

pytestmark = pytest.mark.filterwarnings("error:Numerical trouble")


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).parent / "ceef356", tmp_path / "stored")


def study_with_costs(stored, name):
    sampler = pickle.loads((stored / f"cost-{name}.pickle").read_bytes())
    storage = journal_at(stored / "costs.journal")
    return optuna.load_study(study_name=name, storage=storage, sampler=sampler)


@pytest.mark.parametrize("name", [*SAMPLERS, "warm", "cost-paid", "cost-duration"])
def test_a_stored_sampler_holds_a_fit_and_can_be_pickled_again(stored, name):
    content = (stored / f"{name}.pickle").read_bytes()
    assert b"theta" in content
    sampler = pickle.loads(content)
    assert type(pickle.loads(pickle.dumps(sampler))) is type(sampler)


def test_stored_curves_and_durations_are_read(stored):
    trials = study_with_costs(stored, "duration").trials
    assert (durations(trials) > 0).all()
    for trial in trials:
        curve, (x, y, _) = read_reports(trial, 2).curves[0], trial.params.values()
        assert (len(curve.steps) == N_COSTLY_EPOCHS) == (trial.state == TrialState.COMPLETE)
        truth = [curve_at(x, 0.9 * y, step)[0] for step in curve.steps]
        np.testing.assert_array_equal(curve.values, truth)


def test_the_stored_reference_point_limits_the_recommendation(stored):
    study = optuna.load_study(study_name="paid", storage=journal_at(stored / "costs.journal"))
    assert {trial.system_attrs["optuna_mobo:reference"]["format"] for trial in study.trials} == {3}
    values = np.array([point.values for point in recommend(study)])
    assert len(values) > 1
    assert (values <= [0.6, 0.5]).all()


@pytest.mark.parametrize("name", ["paid", "duration"])
def test_a_study_with_curves_and_costs_carries_on(stored, name):
    study = study_with_costs(stored, name)
    before = study.trials
    study.optimize(train_at_a_cost, n_trials=2)
    assert study.trials[:16] == before
    assert {trial.state for trial in study.trials} == {TrialState.COMPLETE, TrialState.PRUNED}
    assert len({tuple(trial.params.values()) for trial in study.trials}) == 18
    complete = study.get_trials(states=[TrialState.COMPLETE])
    predicted = fit_model(study).predict(complete).values
    np.testing.assert_allclose(predicted, [trial.values for trial in complete], atol=0.1)


def test_a_stored_search_carries_on_with_new_settings(stored):
    expected = json.loads((stored / "search.json").read_text())
    study = optuna.load_study(study_name="search", storage=journal_at(stored / "search.journal"))
    results = search(study, 3).fit(*search_data()).cv_results_
    assert results["params"][:12] == expected["stored_params"]
    assert results["state"][:12].tolist() == expected["stored_states"]
    assert len({str(params) for params in results["params"]}) == 15


def test_a_pickled_search_predicts_as_it_did_and_fits_again(stored):
    expected, (X, y) = json.loads((stored / "search.json").read_text()), search_data()
    fitted = pickle.loads((stored / "search.pickle").read_bytes())
    assert fitted.best_params_ == expected["best_params"]
    assert fitted.front_.index.tolist() == expected["front"]
    assert fitted.predict_proba(X).tolist() == expected["probabilities"]
    assert len(fitted.study_.trials) == 12
    assert len(fitted.set_params(n_trials=7).fit(X, y).cv_results_["params"]) == 7


def test_the_command_resumes_its_study_of_a_cp1252_table(stored, monkeypatch, capsys):
    monkeypatch.chdir(stored)
    assert main([*CP1252_COMMAND, "--storage", "cp1252.log", "--n-trials", "2"]) == 0
    assert "An earlier version" not in capsys.readouterr().err
    summaries = optuna.get_all_study_summaries(journal_at("cp1252.log"))
    assert [summary.n_trials for summary in summaries] == [10]


def test_the_saved_model_of_a_cp1252_table_predicts_as_it_did(stored):
    predicted = joblib.load(stored / "prets.joblib").predict(french_loans().drop(columns="payé"))
    assert predicted.tolist() == json.loads((stored / "prets.json").read_text())
    assert set(predicted) == {"réglé", "dû"}
