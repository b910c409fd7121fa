import time
from datetime import datetime, timedelta

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_mobo import QPOTSSampler
from optuna_mobo._inspection.time_spent import elapsed_at_ends
from optuna_mobo._study.timing import durations, training_durations

NOON = datetime(2024, 1, 1, 12)


def ran(start, end, state=TrialState.COMPLETE):
    trial = optuna.create_trial(state=state, value=0 if state == TrialState.COMPLETE else None)
    trial.datetime_start, trial.datetime_complete = start, end
    return trial


@pytest.fixture
def central_european_time():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


@pytest.mark.usefixtures("central_european_time")
@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("03-31 01:59:50", "03-31 03:00:10"),
        ("10-27 01:59:50", "10-27 02:00:10"),
        ("10-27 02:59:50", "10-27 02:00:10"),
        ("10-27 02:59:50", "10-27 03:00:10"),
    ],
)
def test_a_change_of_the_clocks_is_no_part_of_a_duration(start, end):
    trial = ran(*(datetime.fromisoformat(f"2024-{text}") for text in (start, end)))
    assert durations([trial]).tolist() == elapsed_at_ends([trial]).tolist() == [20]


@pytest.mark.parametrize(("seconds", "shown"), [(12 * 3600, np.nan), (40, 40)])
def test_the_pause_before_a_killed_trial_is_marked_as_failed_is_not_a_cost(seconds, shown):
    killed = ran(NOON, NOON + timedelta(seconds=seconds), TrialState.FAIL)
    trials = [ran(NOON - timedelta(seconds=30), NOON), killed]
    np.testing.assert_array_equal(training_durations(trials), [30, np.nan])
    np.testing.assert_array_equal(durations(trials), [30, shown])
    assert elapsed_at_ends(trials)[-1] == 30 + np.nan_to_num(shown)


@pytest.mark.parametrize("state", [TrialState.COMPLETE, TrialState.FAIL])
def test_a_short_trial_has_its_duration_where_the_storage_keeps_whole_seconds(state):
    study = optuna.create_study(sampler=QPOTSSampler(cost="duration"))
    trial = study.ask()
    time.sleep(0.05)
    exact = study.tell(trial, 0 if state == TrialState.COMPLETE else None, state).duration
    (stored,) = study.trials
    stored.datetime_start = stored.datetime_start.replace(microsecond=0)
    stored.datetime_complete = stored.datetime_complete.replace(microsecond=0)
    assert 0.05 <= training_durations([stored])[0] <= exact.total_seconds()
