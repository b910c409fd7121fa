"""What releases have stored since 58eac39: curves, source studies and saved models."""

import json
import pickle
import shutil
from pathlib import Path

import joblib
import numpy as np
import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from optuna_mobo import QPOTSSampler, fit_model, recommend, report, should_prune
from optuna_mobo._study.reports import read_reports
from optuna_mobo.integrations._keras import keras
from optuna_mobo.integrations.cli import main
from tests.release.write_fixtures import MNIST_COMMAND, N_EPOCHS, curve_at, digits, loans, train
from tests.studies import bowls, closest_pair, slow, square


@pytest.fixture(params=[slow("58eac39"), "ceef356"])
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / request.param)


@pytest.fixture(params=["one", "two"])
def study(request, stored):
    return optuna.load_study(study_name=request.param, storage=f"sqlite:///{stored / 'curves.db'}")


def test_every_stored_point_of_a_curve_is_read(study, stored):
    k = len(study.directions)
    most = 48 if stored.name == "58eac39" else N_EPOCHS  # That release thinned longer curves.
    for trial in study.trials:
        last = int(trial.user_attrs["reported_at_step"])
        for index, curve in enumerate(read_reports(trial, k).curves):
            assert (len(curve.steps), curve.steps[-1]) == (min(last + 1, most), last)
            truth = [curve_at(**trial.params, epoch=step)[index] for step in curve.steps]
            np.testing.assert_array_equal(curve.values, truth)


def test_stopped_trials_are_forecast_and_not_offered_as_tried(study):
    stopped = study.get_trials(states=[TrialState.PRUNED])[1:]  # The first one diverged.
    truth = [curve_at(**trial.params, epoch=N_EPOCHS - 1)[0] for trial in stopped]
    np.testing.assert_allclose(fit_model(study).predict(stopped).values[:, 0], truth, atol=0.03)
    tried = {point.trial_number for point in recommend(study, observed_only=True)}
    assert tried
    assert not tried & {trial.number for trial in stopped}


def test_the_running_trial_goes_on_with_its_curve(study):
    k, running = len(study.directions), study.trials[-1]
    trial = optuna.Trial(study, running._trial_id)
    report(trial, curve_at(**running.params, epoch=2)[:k], 2)
    should_prune(trial)
    study.tell(trial, state=TrialState.PRUNED)
    assert read_reports(study.trials[-1], k).curves[0].steps.tolist() == [0, 1, 2]


def test_a_study_with_curves_carries_on_and_stops_a_poor_trial(study, kind):
    study.sampler, before = kind(seed=0), study.trials
    study.optimize(train, n_trials=2)
    assert repr(study.trials[:25]) == repr(before)  # NaN equals nothing.
    assert closest_pair(study.trials) > 1e-5
    decisions = []
    for trial in study.ask(), study.ask():  # One may be spared.
        square(trial)
        for epoch in range(30):
            report(trial, (5 + np.array(curve_at(0.5, 0.5, epoch)))[: len(study.directions)], epoch)
            decisions.append(should_prune(trial))
    assert any(decisions)


def test_a_pickled_sampler_keeps_its_sources(stored):
    sampler = pickle.loads((stored / "warm.pickle").read_bytes())
    assert isinstance(sampler, QPOTSSampler)
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(stored / "samplers.journal")))
    study = optuna.load_study(study_name="warm", storage=storage, sampler=sampler)
    study.optimize(bowls, n_trials=3)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 13

    fresh = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    fresh.optimize(bowls, n_trials=2)
    for trial, earlier in zip(fresh.trials, study.trials, strict=False):
        assert trial.params == pytest.approx(earlier.params)
    front = json.loads((stored / "warm.json").read_text())
    assert any(trial.params == pytest.approx(point) for point in front for trial in fresh.trials)


def test_both_tasks_saved_models_predict_as_they_did(stored):
    expected = json.loads((stored / "models.json").read_text())
    ensemble = joblib.load(stored / "model.joblib")
    assert ensemble.predict_proba(loans().drop(columns="paid")).tolist() == expected["joblib"]
    network = keras.saving.load_model(stored / "model.keras")
    np.testing.assert_allclose(network.predict_on_batch(digits()), expected["keras"], atol=1e-5)


def test_the_mnist_command_resumes_its_pruned_study(stored):
    assert main([*MNIST_COMMAND, "--n-trials", "1", "--storage", str(stored / "command.db")]) == 0
    summaries = optuna.get_all_study_summaries(f"sqlite:///{stored / 'command.db'}")
    assert [s.n_trials for s in summaries if s.study_name.startswith("mnist")] == [13]
