"""Trainings whose best trials start slowly, as boosting does with a small learning rate."""

import math

import numpy as np
import optuna
import pytest

from benchmarks.methods import METHODS
from benchmarks.runner import Budget, run
from optuna_mobo import QPOTSSampler, report, should_prune
from optuna_mobo._learning_curves.forecasts import StudyCurves
from optuna_mobo._study.reader import read_study
from tests.stopping.curves import ask, finish, new_study, stopped_at

STEPS = range(30)


def crossing(x, step):
    """A larger `x` starts worse and ends better. The order reverses between steps 13 and 14."""
    return [0.3 - 0.1 * x + (0.5 + 0.95 * x) * math.exp(-step / 6)]


def crossing_study(**options):
    study = new_study(1, **options)
    for x in 0.3, 0.1, 0.5, 0.2, 0.4:
        finish(study, x, crossing, STEPS)
    return study


def test_the_reversal_rate_counts_the_pairs_that_change_places():
    (model,) = StudyCurves(read_study(crossing_study())).models
    assert model.reversal_rate(np.array([0.1, 0.9])) == pytest.approx([10.5 / 11, 0.5 / 11])


@pytest.mark.parametrize("cost", [None, lambda trial: 1000 ** trial.params["x"]])
def test_no_trial_is_stopped_until_ranks_hold(cost):
    def worse_throughout(x, step):
        return [crossing(x, step)[0] + 0.5]

    study = crossing_study(sampler=QPOTSSampler(seed=0, cost=cost))
    assert stopped_at(ask(study, 1.0), crossing, STEPS) is None
    assert stopped_at(ask(study, 1.0), worse_throughout, STEPS) in range(14, 24)


def boosting(trial):
    """It ends ten rounds after its best, which is lower and later for a smaller rate."""
    rate, x = trial.suggest_float("rate", 0.02, 0.5, log=True), trial.suggest_float("x", 0, 1)
    floor, losses = 0.02 * math.log(rate / 0.02) + 0.2 * (x - 0.4) ** 2, []
    while not losses or len(losses) - np.argmin(losses) <= 10:
        if should_prune(trial):
            raise optuna.TrialPruned
        step = len(losses)
        losses.append(floor + 0.5 * math.exp(-rate * step) + 0.002 * rate * step)
        report(trial, losses[-1], step, n_steps=1000)
    return min(losses)


@pytest.mark.slow
@pytest.mark.search
def test_boosting_that_stops_by_itself_still_reaches_the_smallest_rate():
    studies = [new_study(1, sampler=QPOTSSampler(seed=seed)) for seed in range(3)]
    for study in studies:
        study.optimize(boosting, n_trials=20)
    optimum = boosting(optuna.trial.FixedTrial({"rate": 0.02, "x": 0.4}))
    assert np.median([study.best_value for study in studies]) < optimum + 0.002


@pytest.mark.slow
def test_few_stopped_trials_would_have_joined_the_front_by_a_clear_margin():
    would_have = []
    for seed in range(5):
        finished = []
        for trial in run("lightgbm-digits", METHODS["qPOTS, stopping"], Budget(40), seed).trials:
            if trial.observed:
                finished.append(trial.observed.values)
            else:
                handicapped = np.multiply(trial.truth.values, [1.05, 1])
                would_have.append(not (finished <= handicapped).all(axis=1).any())
    assert len(would_have) >= 40
    assert np.mean(would_have) < 0.2
