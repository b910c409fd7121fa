"""Which trials that something other than `should_prune` stopped count as unable to finish."""

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_mobo import QPOTSSampler, recommend, report
from optuna_mobo._learning_curves.forecasts import with_forecasts
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.status import Status
from tests.stopping.curves import N_STEPS, ask, error_at, finish, new_study


def error_alone(x, step):
    return [error_at(x, step)]


def prune(study, x, values=error_alone, n_reports=N_STEPS - 1):
    trial = ask(study, x)
    for step in range(n_reports):
        report(trial, values(x, step), step)
    study.tell(trial, state=TrialState.PRUNED)


def counted_as_failed(study):
    return np.flatnonzero(with_forecasts(read_study(study)).having(Status.FAILED)).tolist()


def study_of(*xs):
    study = new_study(1)
    for x in xs:
        finish(study, x, error_alone)
    return study


def test_repeated_attempts_just_behind_the_front_all_count_as_failed():
    study = study_of(0.9, 0.7, 0.55, 0.3)
    for x in np.linspace(0.34, 0.35, 20):
        prune(study, x)
    assert counted_as_failed(study) == list(range(4, 24))


def test_a_limit_is_not_forgotten_when_the_front_advances():
    study = study_of(0.9, 0.8, 0.7)
    prune(study, 0.55)
    for x in np.linspace(0.3, 0.45, 12):
        finish(study, x, error_alone)
    assert counted_as_failed(study) == [3]


def test_trials_that_a_pruner_stopped_for_being_behind_do_not_wall_off_the_front():
    study = study_of(0.9, 0.5, 0.36, 0.34, 0.32, 0.31, 0.3, 0.29)
    for x in 0.8, 0.45, 0.36, 0.24, 0.1:
        prune(study, x, n_reports=9)
    assert counted_as_failed(study) == []


@pytest.mark.parametrize("first_error", [None, 0.9], ids=["size", "size and untrained error"])
@pytest.mark.parametrize("finished_ones_report", [True, False])
def test_a_report_before_training_does_not_make_a_trial_poor(first_error, finished_ones_report):
    def values(x, step):
        return [error_at(x, step) if step else first_error, x]

    study = new_study()
    for x in 0.1, 0.2, 0.3, 0.4:
        if finished_ones_report:
            finish(study, x, values)
        else:
            study.tell(ask(study, x), values(x, N_STEPS))
    for x in 0.6, 0.9:
        prune(study, x, values, n_reports=1)
    assert counted_as_failed(study) == [4, 5]


@pytest.mark.search
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*from the parameters, so this front may be luck")
def test_a_size_reported_before_a_limit_loses_no_more_trials():
    def run(seed, reports_size):
        def objective(trial):
            width, x = trial.suggest_int("width", 8, 1024), trial.suggest_float("x", 0, 1)
            if reports_size:
                report(trial, [None, width], 0)
            if width > 200:
                raise optuna.TrialPruned
            for step in range(1, 6):
                report(trial, [error := error_at(x, step) + 2 / width**0.5, width], step)
            return error, width

        study = new_study(sampler=QPOTSSampler(seed=seed))
        study.optimize(objective, n_trials=25)
        return study

    reported, silent = ([run(seed, flag) for seed in range(2)] for flag in (True, False))
    lost = [sum(t.values is None for s in side for t in s.trials) for side in (reported, silent)]
    assert lost[0] <= lost[1] + 4
    assert max(point.params["width"] for s in reported for point in recommend(s)) <= 200
