"""Ctrl-C and errors, at any moment and with workers."""

import os
import signal
import threading
import time
from contextlib import suppress

import numpy as np
import optuna
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor

from optuna_mobo import MOBOWarning
from tests.release.write_fixtures import journal_at

from .test_search import ROWS, TARGETS, Scripted, scripted, search


@pytest.fixture(autouse=True)
def ctrl_c_as_in_a_terminal():
    """A shell starts a background job with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press_ctrl_c():
    signal.raise_signal(signal.SIGINT)


def raise_interrupt():
    raise KeyboardInterrupt


@pytest.mark.parametrize("interrupt", [press_ctrl_c, raise_interrupt])
def test_an_interrupt_while_a_result_is_stored_keeps_that_result(monkeypatch, interrupt):
    study, interrupted = optuna.create_study(direction="maximize"), []
    store = optuna.storages.InMemoryStorage.set_trial_state_values

    def interrupting(self, trial_id, state, values=None):
        if trial_id == 2 and not interrupted:
            interrupted.append(trial_id)
            interrupt()
        return store(self, trial_id, state, values)

    monkeypatch.setattr(optuna.storages.InMemoryStorage, "set_trial_state_values", interrupting)
    with pytest.warns(MOBOWarning, match="among the 3 complete"):
        assert scripted(study=study).best_estimator_
    assert [trial.state.name for trial in study.trials] == ["COMPLETE"] * 3
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_fit_that_swallows_ctrl_c_is_not_scored_and_its_setting_is_tried_again():
    fits, study = [], optuna.create_study(direction="maximize")

    def on_fit(x):
        fits.append(x)
        if len(fits) == 6:
            with suppress(KeyboardInterrupt):
                press_ctrl_c()

    found = search(Scripted(on_fit=on_fit), {"x": [1, 2, 3]}, scoring=None, study=study)
    with pytest.warns(MOBOWarning, match="among the 1 complete"):
        found.fit(ROWS, TARGETS)
    assert sorted(found.fit(ROWS, TARGETS).cv_results_["param_x"]) == [1, 2, 3]


def test_an_error_is_not_mistaken_for_an_interrupt_that_the_caller_is_handling():
    try:
        raise_interrupt()
    except KeyboardInterrupt:
        with pytest.raises(ZeroDivisionError):
            scripted(lambda x: 1 / (x == 0.5), error_score="raise")


def check_an_interrupt_after(seconds, storage, seed):
    study, fits, timers = optuna.create_study(storage=storage, direction="maximize"), [], []
    timers.append(threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGINT)))

    def on_fit(x):
        if len(fits) == 2:  # The first trial has finished.
            timers.pop().start()
        fits.append(x)

    options = {"scoring": None, "cv": 2, "study": study, "refit": False, "random_state": seed}
    found = search(Scripted(on_fit=on_fit), {"x": stats.uniform()}, n_trials=10**6, **options)
    with pytest.warns(MOBOWarning, match="Interrupted"):
        kept = found.fit(ROWS, TARGETS).cv_results_["params"]
    # Only the last fit may have been cut short.
    assert {params["x"] for params in kept} >= set(fits) - {fits[-1]}
    complete = study.get_trials(states=[optuna.trial.TrialState.COMPLETE])
    assert [trial.params for trial in complete] == kept
    assert all(trial.state.is_finished() for trial in study.trials)
    assert found.set_params(n_trials=1).fit(ROWS, TARGETS).cv_results_["params"][:-1] == kept


@pytest.mark.slow
def test_thirty_interrupts_at_random_moments_lose_no_finished_trial(tmp_path):
    for n, seconds in enumerate(np.random.default_rng(0).uniform(0, 0.5, 30)):
        storage = [None, f"sqlite:///{tmp_path}/{n}.db", journal_at(tmp_path / f"{n}.log")][n % 3]
        check_an_interrupt_after(seconds, storage, n)


def worker_search(scorer, **options):
    space = {"constant": [0.0, 1.0]}
    return search(
        DummyRegressor(strategy="constant", constant=0.0),
        space,
        scoring={"own": scorer},
        n_jobs=2,
        **options,
    )


@pytest.mark.slow
def test_workers_keep_the_users_thread_limit_and_raise_the_last_trials_errors(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")

    def scorer(model, X, y):
        if model.constant == 1:
            raise LookupError(f"{os.environ['OMP_NUM_THREADS']} threads in {os.getpid()}")
        return 0.0

    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    with pytest.raises(LookupError, match=r"^3 threads") as raised:
        worker_search(scorer, error_score="raise").fit(ROWS, TARGETS)
    assert not str(raised.value).endswith(f" {os.getpid()}")


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_a_workers_fit():
    parent, study = os.getpid(), optuna.create_study(direction="maximize")

    def scorer(model, X, y):
        time.sleep(600 * model.constant)
        return 0.0

    def interrupt_after_a_result():
        while not any(trial.state.is_finished() for trial in study.get_trials(deepcopy=False)):
            time.sleep(0.05)
        os.kill(parent, signal.SIGINT)

    threading.Thread(target=interrupt_after_a_result, daemon=True).start()
    started = time.monotonic()
    with pytest.warns(MOBOWarning, match="among the 1 complete"):
        worker_search(scorer, study=study).fit(ROWS, TARGETS)
    assert time.monotonic() - started < 300
