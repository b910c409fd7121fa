from datetime import datetime, timedelta

import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState

from optuna_mobo import diagnose
from optuna_mobo.visualization import plot_progress


def timed_study(rows):
    """Each row has a start and an end in minutes, and the values, if the trial gave any."""
    study, zero = optuna.create_study(directions=["minimize"] * 2), datetime(2024, 1, 1)
    for number, (start, end, values) in enumerate(rows):
        trial = optuna.trial.create_trial(
            params={"x": number / 10},
            distributions={"x": FloatDistribution(0, 1)},
            values=values,
            state=TrialState.COMPLETE if values else TrialState.FAIL,
        )
        trial.datetime_start, trial.datetime_complete = (
            zero + timedelta(minutes=minutes) for minutes in (start, end)
        )
        study.add_trial(trial)
    return study


def test_time_on_the_axis_counts_workers_once_and_leaves_out_pauses():
    study = timed_study([(0, 10, [1, 3]), (2, 6, [3, 1]), (600, 605, [2, 2]), (605, 606, None)])
    figure = plot_progress(study, against="time")
    assert figure.data[0].x == pytest.approx([6, 10, 15, 16])
    assert list(figure.data[0].customdata) == [1, 0, 2, 3]
    assert figure.layout.xaxis.title.text == "Time in minutes"
    with pytest.raises(ValueError, match="against"):
        plot_progress(study, against="hours")


def test_diagnose_says_where_the_time_went():
    rows = [(0, 10, [1, 3]), (10, 20, [3, 1]), (20, 25, [4, 4]), (25, 50, [5, 5]), (50, 100, None)]
    text = " ".join(str(diagnose(timed_study(rows))).split())
    assert "The 5 timed trials took 100 minutes in all" in text
    assert "20% to the best trials, 30% to other complete ones, 50% to ones that gave no" in text
    assert "The longest, trial 4, took 50 minutes" in text
