import json
import math

import numpy as np
import optuna
import pytest
import torch
from optuna.storages import JournalStorage, RetryHeartbeatStaleTrialCallback
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FixedTrial, TrialState

from optuna_mobo import MOBOWarning, report, should_prune
from optuna_mobo._study.reports import read_reports
from tests.stopping.curves import ask, new_study, settled_study, stopped_at


@pytest.fixture
def trial():
    return ask(new_study(), 0.5)


def stored(trial):
    curves = read_reports(trial.study.trials[trial.number], len(trial.study.directions)).curves
    return [dict(zip(c.steps.tolist(), c.values.tolist(), strict=True)) for c in curves]


def test_lists_arrays_and_tensors_are_stored_and_none_is_left_out(trial):
    report(trial, [None, 7], 0)
    report(trial, (torch.tensor(0.5), None), 0)
    report(trial, np.array([0.25, 7]), np.int64(1))
    report(trial, torch.tensor([0.125, 7]), 5)
    assert stored(trial) == [{0: 0.5, 1: 0.25, 5: 0.125}, {0: 7, 1: 7, 5: 7}]


def test_the_first_value_at_a_step_stands(trial):
    report(trial, [1, 7], 0)
    with pytest.warns(MOBOWarning, match="values_0 was reported twice"):
        report(trial, [2, 7], 0)
    assert stored(trial) == [{0: 1}, {0: 7}]


@pytest.mark.parametrize(
    ("values", "step", "error", "message"),
    [
        ([1], 4, ValueError, "length 1, but the study has 2"),
        (1.0, 4, ValueError, "length 1, but the study has 2"),
        ([1, 2, 3], 4, ValueError, "length 3, but the study has 2"),
        ([1, "2"], 4, TypeError, "a number or None"),
        ({0: 1, 1: 2}, 4, TypeError, "a number or None"),
        ([1, torch.ones(2)], 4, TypeError, "a number or None"),
        ([1, 2], -1, ValueError, "step must be a whole number"),
        ([1, 2], 4.5, TypeError, "step must be a whole number"),
    ],
)
def test_a_bad_report_is_refused_and_changes_nothing(trial, values, step, error, message):
    report(trial, [5, 6], 3)
    with pytest.raises(error, match=message):
        report(trial, values, step)
    assert stored(trial) == [{3: 5}, {3: 6}]


@pytest.mark.parametrize(
    "call", [lambda t: report(t, [1, 2], 0), should_prune], ids=["report", "should_prune"]
)
def test_only_a_running_trial_is_taken(trial, call):
    trial.study.tell(trial, [1, 2])
    with pytest.raises(ValueError, match="Trial 0 has already finished"):
        call(trial)
    with pytest.raises(ValueError, match="needs a running trial"):
        call(trial.study.trials[0])
    with pytest.raises(TypeError, match="trial must be"):
        call(trial.study)
    assert not call(FixedTrial({}))


def test_a_stopped_trial_has_no_values_and_shows_its_last_real_ones():
    study = settled_study()
    study.set_metric_names(["error", "size"])

    def objective(trial):
        trial.suggest_float("x", 0.95, 1)
        report(trial, [None, 200], 0)
        if stopped_at(trial, lambda x, step: [2 - step / 64, None]) is not None:
            raise optuna.TrialPruned
        return 0, 0

    study.optimize(objective, n_trials=1)
    last = study.trials[-1]
    assert (last.state, last.values) == (TrialState.PRUNED, None)
    assert last.user_attrs == {
        "reported_at_step": 1,
        "reported_error": 127 / 64,
        "reported_size": 200,
    }
    assert [best.number for best in study.best_trials] == [0]


def test_a_single_objective_also_reaches_optunas_own_record():
    trial = ask(new_study(1), 0.5)
    report(trial, 0.5, 0)
    report(trial, [0.25], 1)
    assert trial.study.trials[0].intermediate_values == {0: 0.5, 1: 0.25}


def test_thousands_of_steps_keep_their_shape_in_few_points(trial):
    every = np.arange(5000)
    for step in every:
        report(trial, [math.log(step + 1), 7], 10**9 + 1000 * step, n_steps=10**9 + 4_999_000)
    curve = stored(trial)[0]
    bridged = np.interp(10**9 + 1000 * every, list(curve), list(curve.values()))
    assert len(curve) < 200
    assert np.abs(bridged - np.log(every + 1)).max() < 0.01  # of a range of 8.5


def test_a_report_after_the_trial_was_told_is_refused(trial):
    report(trial, [1, 2], 0)
    trial.study.tell(trial, [1, 2])
    with pytest.raises(ValueError, match="Trial 0 has already finished"):
        report(trial, [1, 2], 1)


@pytest.mark.parametrize("n_steps", [-1, 2.5, "9"])
def test_n_steps_is_a_whole_number(trial, n_steps):
    with pytest.raises((TypeError, ValueError), match="n_steps must be a whole number"):
        report(trial, [1, 2], 0, n_steps)


@pytest.mark.parametrize("kind_of_storage", ["sqlite", "journal"])
def test_another_process_carries_on_from_the_storage_alone(kind_of_storage, tmp_path):
    def storage():
        journal = JournalStorage(JournalFileBackend(str(tmp_path / "log")))
        return journal if kind_of_storage == "journal" else f"sqlite:///{tmp_path}/s.db"

    steps = range(0, 12, 3)
    expected = stopped_at(ask(settled_study(steps=steps), 0.8), steps=steps)
    assert expected is not None
    first = ask(settled_study(steps=steps, storage=storage()), 0.8)
    for step in steps:
        trial = optuna.Trial(optuna.load_study(study_name="s", storage=storage()), first._trial_id)
        if stopped_at(trial, steps=[step]) is not None:
            break
    assert step == expected
    report(trial, [math.nan, -math.inf], 20)
    json.dumps(first.study.trials[-1].system_attrs, allow_nan=False)
    assert math.isnan(stored(first)[0][20])
    assert stored(first)[1][20] == -math.inf


def test_a_retried_trial_starts_its_curve_afresh(trial):
    study = trial.study
    report(trial, [1, 2], 9)
    study.tell(trial, state=TrialState.FAIL)
    RetryHeartbeatStaleTrialCallback()(study, study.trials[0])
    retry = study.ask()
    report(retry, [3, 4], 0)
    assert stored(retry) == [{0: 3}, {0: 4}]
