"""What a release let users write and store keeps working. Never regenerate a release's folder."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

import optuna_mobo
from optuna_mobo.integrations.cli import main
from tests.release import surface
from tests.release.write_fixtures import COMMAND, SAMPLERS, TABLE_COMMAND
from tests.seed_shift import unshifted
from tests.studies import bowls, closest_pair, points, slow


@pytest.fixture(params=[slow("bd79692"), slow("58eac39"), "ceef356"])
def stored(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / request.param, tmp_path / "stored")


def unpickled(path):
    return pickle.loads(path.read_bytes())


def test_every_name_keyword_position_and_default_is_kept(stored):
    now = surface.names()
    for name, parameters in json.loads((stored / "surface.json").read_text())["names"].items():
        if parameters.get("n_startup_trials") == [None, "10"]:  # The study now decides how many.
            parameters["n_startup_trials"] = [None, "None"]
        if name.endswith("ParetoSearchCV"):  # It may now be left out, as in scikit-learn.
            parameters["scoring"] = [None, "None"]
        assert {key: now[name].get(key) for key in parameters} == parameters, name
        added = now[name].keys() - parameters.keys()
        assert all(now[name][key][1] != "required" for key in added), name


def test_every_flag_and_choice_is_kept(stored):
    now = surface.flags()
    for command, flags in json.loads((stored / "surface.json").read_text())["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(now[command][flag])


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_pickled_sampler_carries_on_its_study(stored, name):
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(stored / "samplers.journal")))
    sampler = unpickled(stored / f"{name}.pickle")
    study = optuna.load_study(study_name=name, storage=storage, sampler=sampler)
    before = study.trials
    study.optimize(bowls, n_trials=3)
    assert study.trials[:10] == before
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 13
    assert closest_pair(study.trials) > 1e-5


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_pickled_sampler_keeps_its_seed_and_arguments(stored, name):
    kind, options = SAMPLERS[name]
    with unshifted():
        built = getattr(optuna_mobo, kind)(seed=7, n_startup_trials=6, **options)
    samplers = unpickled(stored / f"{name}.pickle"), built
    studies = [optuna.create_study(directions=["minimize"] * 2, sampler=s) for s in samplers]
    for study in studies:
        study.optimize(bowls, n_trials=8)
    np.testing.assert_array_equal(*(points(study.trials) for study in studies))
    assert studies[0].trials[-1].constraints == studies[1].trials[-1].constraints


def test_a_pickled_ensemble_predicts_as_it_did(stored):
    rows = pd.read_csv(stored / "loans.csv").drop(columns="paid")
    model = unpickled(stored / "ensemble.pickle")
    assert model.predict_proba(rows).tolist() == json.loads((stored / "ensemble.json").read_text())
    assert set(model.predict(rows)) == {"yes", "no"}


def test_a_pickled_point_opens(stored):
    point = unpickled(stored / "point.pickle")
    assert isinstance(point, optuna_mobo.RecommendedPoint)
    assert point.params.keys() == {"x", "y"}


def test_the_same_commands_resume_their_studies(stored):
    options = ["--n-trials", "2", "--storage", str(stored / "command.db")]
    assert main([*COMMAND, *options]) == 0
    assert main([*TABLE_COMMAND, str(stored / "loans.csv"), *options]) == 0
    summaries = optuna.get_all_study_summaries(f"sqlite:///{stored / 'command.db'}")
    assert [s.n_trials for s in summaries if s.study_name.startswith("ensemble")] == [14, 14]
