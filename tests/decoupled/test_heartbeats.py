"""Decoupled runs on a storage that fails and retries the trials of dead workers."""

import gc
import time

import optuna
import pytest
from optuna.storages import RDBStorage, RetryHeartbeatStaleTrialCallback
from optuna.trial import TrialState

from optuna_mobo import DecoupledOptimizer, MESMOCPlusSampler, optimize_decoupled
from optuna_mobo._study import records
from tests.decoupled.test_decoupled import CONSTRAINTS, EQUAL, OBJECTIVES, suggest
from tests.studies import new_study

FUNCTIONS = OBJECTIVES | CONSTRAINTS
GRACE = 3


@pytest.fixture
def study(tmp_path):
    storage = RDBStorage(
        f"sqlite:///{tmp_path / 'study.db'}",
        heartbeat_interval=1,
        grace_period=GRACE,
        heartbeat_stale_trial_callback=RetryHeartbeatStaleTrialCallback(),
    )
    return new_study(MESMOCPlusSampler, storage=storage, n_startup_trials=3)


def worker(study):
    return DecoupledOptimizer(study, suggest, OBJECTIVES, CONSTRAINTS, costs=EQUAL)


def answer(optimizer, request, names):
    optimizer.tell(request, {name: FUNCTIONS[name](request.params) for name in names})


def test_a_run_is_quiet(study, recwarn):
    optimize_decoupled(study, suggest, OBJECTIVES, CONSTRAINTS, costs=EQUAL, n_evaluations=12)
    assert study.best_trials
    assert not [
        w
        for w in recwarn
        if issubclass(w.category, (UserWarning, optuna.exceptions.ExperimentalWarning))
    ]


def test_only_an_abandoned_request_is_failed_and_its_retry_starts_afresh(study):
    alive, dying = worker(study), worker(study)
    kept, abandoned = alive.ask(), dying.ask()
    answer(dying, abandoned, abandoned.outputs[:1])
    del dying
    gc.collect()
    time.sleep(GRACE + 1.5)

    retry = alive.ask()
    assert retry.params == abandoned.params
    assert records.read_evaluations(study.trials[retry.trial_number]) == []
    for request in (retry, kept):
        answer(alive, request, FUNCTIONS)
    states = [TrialState.COMPLETE, TrialState.FAIL, TrialState.COMPLETE]
    assert [trial.state for trial in study.trials] == states
