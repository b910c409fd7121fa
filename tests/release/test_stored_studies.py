"""Studies that an earlier release stored must open whole and carry on.

Never regenerate a stored file: add one when the format changes.

``format-1.journal`` holds one study. Trials 0 to 8 came from PPESMOCSampler, the last five in
batches of four. Trials 9 to 16 were decoupled; 15 failed, and 16 is still waiting for its result.
Trial 17 chose a batch of four and is still running, so three of that batch's points are unclaimed.
"""

import shutil
from pathlib import Path

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from optuna_mobo import (
    DecoupledOptimizer,
    PESMOSampler,
    PPESMOCSampler,
    fit_model,
    optimize_decoupled,
    recommend,
)
from optuna_mobo._study import records
from tests.decoupled.test_decoupled import CONSTRAINTS, EQUAL, OBJECTIVES, suggest, wall
from tests.studies import bowls_at, closest_pair

FIXTURE = Path(__file__).parent / "format-1.journal"


def objective(trial):
    params = suggest(trial)
    trial.set_constraint("wall", wall(params))
    return bowls_at(**params)


@pytest.fixture
def load(tmp_path):
    storage = optuna.storages.JournalStorage(JournalFileBackend(shutil.copy(FIXTURE, tmp_path)))
    return lambda sampler: optuna.load_study(study_name="stored", storage=storage, sampler=sampler)


def test_every_stored_evaluation_is_read_and_modelled(load):
    study = load(None)
    partial = study.get_trials(states=[TrialState.PRUNED])
    assert [trial.number for trial in partial] == list(range(9, 15))
    model = fit_model(study)
    for trial in partial:
        (call,) = records.read_evaluations(trial)
        truth = (OBJECTIVES | CONSTRAINTS)[call.black_box](trial.params)
        assert [*call.objectives.values(), *call.constraints.values()] == [pytest.approx(truth)]
        for index in call.objectives:
            assert model.predict(trial.params).values[0, index] == pytest.approx(truth, abs=2e-3)
    assert all(abs(point.params["y"] - 0.5) < 0.08 for point in recommend(study))


def test_the_open_batch_is_served(load):
    study = load(PPESMOCSampler(n_startup_trials=4))
    study.optimize(objective, n_trials=3)
    batch = study.trials[17].system_attrs["optuna_mobo:batch"]
    for trial, point in zip(study.trials[18:], batch["points"][1:], strict=True):
        assert trial.params == pytest.approx(point)


def test_the_open_request_is_answered_and_the_decoupled_run_goes_on(load):
    study = load(PESMOSampler(seed=0, n_startup_trials=4))
    waiting, functions = study.trials[16], OBJECTIVES | CONSTRAINTS
    optimizer = DecoupledOptimizer(study, suggest, OBJECTIVES, CONSTRAINTS, costs=EQUAL)
    (index,) = records.read_request(waiting).objectives
    name = list(OBJECTIVES)[index]
    optimizer.tell(16, {name: functions[name](waiting.params)})
    assert study.trials[16].state == TrialState.PRUNED
    optimize_decoupled(study, suggest, OBJECTIVES, CONSTRAINTS, costs=EQUAL, n_evaluations=6)
    assert study.trials[-1].state == TrialState.COMPLETE


def test_every_sampler_carries_on(load, kind):
    study = load(kind(seed=0, n_startup_trials=4))
    before = study.trials
    study.optimize(objective, n_trials=4)
    assert study.trials[:18] == before
    assert closest_pair(study.get_trials(states=[TrialState.COMPLETE])) > 1e-5
