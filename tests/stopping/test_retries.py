"""Trials that are interrupted, and then retried from a checkpoint."""

import numpy as np
import optuna
import pytest
from optuna.storages import InMemoryStorage, RetryHeartbeatStaleTrialCallback
from optuna.trial import TrialState

from optuna_mobo import report, should_prune
from optuna_mobo._learning_curves.forecasts import StudyCurves
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.status import Status
from optuna_mobo._study.timing import training_durations
from tests.stopping.curves import N_STEPS, ask, error_at, settled_study, stopped_at


def error_alone(x, step):
    return [error_at(x, step)]


def retried(trial):
    """Fail the trial as a heartbeat does, and return its retry."""
    study = trial.study
    failed = study.tell(trial, state=TrialState.FAIL)
    RetryHeartbeatStaleTrialCallback(inherit_intermediate_values=True)(study, failed)
    (retry := study.ask()).suggest_float("x", 0, 1)
    return retry


def interrupted(study, x, steps, values=error_alone):
    trial = ask(study, x)
    for step in steps:
        report(trial, values(x, step), step)
    return retried(trial)


@pytest.mark.parametrize("state", [TrialState.COMPLETE, TrialState.FAIL])
def test_only_the_last_attempt_shows_whether_a_setting_can_finish(state):
    study = settled_study(error_alone, n_objectives=1)
    last = retried(interrupted(study, 0.3, range(4)))
    study.tell(last, 0.1 if state == TrialState.COMPLETE else None, state)
    history = read_study(study)
    assert [trial.number for trial in history.trials[5:]] == [7]
    assert history.having(Status.FAILED).sum() == (state == TrialState.FAIL)
    assert np.isnan(training_durations(history.trials)[-1])


@pytest.mark.parametrize("first", [0, 1, 1000])
@pytest.mark.parametrize("n_objectives", [1, 2])
def test_a_resumed_curve_is_as_far_along_as_its_steps_say(first, n_objectives):
    def values(x, step):
        return [error_at(x, step - first), 100][:n_objectives]

    steps = range(first, first + N_STEPS)
    study = settled_study(values, steps, n_objectives=n_objectives)
    good, bad = (interrupted(study, x, steps[:5], values) for x in (0.3, 0.8))
    assert stopped_at(bad, values, steps[5:]) == steps[6]
    assert stopped_at(good, values, steps[5:]) is None
    np.testing.assert_allclose(StudyCurves(read_study(study)).progress[5:], [1, 7 / N_STEPS])


@pytest.mark.parametrize("reporter", [report, optuna.Trial.report], ids=["ours", "optuna's"])
def test_after_thousands_of_inherited_values_the_study_is_seldom_read_or_written(reporter):
    class Counting(InMemoryStorage):
        n_reads = 0

        def get_all_trials(self, *args, **kwargs):
            self.n_reads += 1
            return super().get_all_trials(*args, **kwargs)

    study = settled_study(error_alone, n_objectives=1, storage=(storage := Counting()))
    trial = ask(study, 0.3)
    for step in range(3000):
        trial.report(0.1, step)
    retry, storage.n_reads = retried(trial), 0
    for step in range(3000, 3600):
        reporter(retry, 0.1, step)
        should_prune(retry)
    assert storage.n_reads <= 3  # all for the first decision
    assert sum(":report:" in key for key in study.trials[-1].system_attrs) < 10
