import math

import numpy as np
import pytest
from optuna.trial import TrialState

from optuna_mobo import QPOTSSampler, report, should_prune
from optuna_mobo._learning_curves import forecasts
from tests.stopping.curves import (
    N_STEPS,
    ask,
    error_and_size,
    error_at,
    finish,
    new_study,
    settled_study,
    stopped_at,
)

GOOD, BAD = 0.3, 0.8


@pytest.mark.parametrize(
    ("values", "directions"),
    [
        (error_and_size, ["minimize"] * 2),
        (lambda x, s: [error_at(x, s)], ["minimize"]),
        (lambda x, s: [100 - 1e-6 * error_at(x, s), -5], ["maximize", "minimize"]),
        (lambda x, s: [error_at(x, s), (s + 1) * (1 + x)], ["minimize"] * 2),
        (lambda x, s: [error_at(x, s) + k for k in range(7)], ["minimize"] * 7),
    ],
    ids=["fixed-size", "one", "maximised-in-other-units", "growing-time", "seven"],
)
def test_a_bad_trial_stops_early_and_a_good_one_never(values, directions):
    study = settled_study(values, directions=directions)
    assert stopped_at(ask(study, GOOD), values) is None
    assert stopped_at(ask(study, BAD), values) in (1, 2, 3)


def test_a_poor_error_goes_on_if_its_size_earns_a_place_on_the_front():
    def sized(x, step):
        return [error_at(x, step), 100 + 100 * x if step == 0 else None]

    study = new_study()
    for x in 0.42, 0.9, 0.1, 0.7, 0.55:
        finish(study, x, sized, final=[error_at(x, N_STEPS - 1), sized(x, 0)[1]])
    assert stopped_at(ask(study, BAD), sized) is not None
    assert stopped_at(ask(study, BAD), lambda x, s: [error_at(x, s), None if s else 50]) is None


def test_an_objective_that_is_never_reported_is_judged_from_the_parameters():
    def only_error(x, step):
        return [error_at(x, step), None]

    def verdict(latency):
        study = new_study()
        for x in 0.3, 0.42, 0.1, 0.7, 0.55, 0.2, 0.65, 0.75:
            finish(study, x, only_error, final=[error_at(x, N_STEPS - 1), latency(x)])
        return stopped_at(ask(study, 0.9), only_error)

    assert verdict(lambda x: 1 + x) is not None
    assert verdict(lambda x: 2 - x) is None


def test_nothing_stops_on_thin_evidence():
    study = new_study()
    for x in 0.3, 0.5, 0.6, 0.7, 0.4:
        assert stopped_at(ask(study, 1.0)) is None
        finish(study, x)
    trial = ask(study, 1.0)
    assert not should_prune(trial)
    assert stopped_at(trial) == 1  # never on a single report


def test_a_trial_is_not_stopped_where_it_may_be_about_to_end():
    study = settled_study()
    finish(study, 0.6, steps=range(4))
    for step, verdict in (3, False), (4, True), (N_STEPS - 1, False), (N_STEPS + 5, False):
        trial = ask(study, 1.0)
        for earlier in range(step + 1):
            report(trial, error_and_size(1.0, earlier), earlier)
        assert should_prune(trial) == verdict


def test_a_broken_constraint_stops_even_the_first_trial():
    trial = ask(new_study(), GOOD)
    trial.set_constraint("memory", 0.0)
    assert not should_prune(trial)
    trial.set_constraint("area", 0.1)
    assert should_prune(trial)


def test_only_feasible_trials_form_the_front_to_beat():
    def verdict(limit):
        study = new_study()
        for x in 0.3, 0.4, 0.1, 0.9, 1.0, 0.5:
            finish(study, x, area=limit - x)
        return stopped_at(ask(study, BAD))

    assert verdict(limit=0.0) is not None
    assert verdict(limit=0.6) is None
    assert verdict(limit=2.0) is None  # Nothing is feasible yet.


def test_a_good_curve_stops_if_its_parameters_will_break_a_constraint():
    study = new_study()
    for x in 0.5, 0.05, 0.1, 0.15, 0.9, 0.7, 0.6, 0.8:
        finish(study, x, area=0.45 - x)
    assert stopped_at(ask(study, GOOD)) is not None
    met = ask(study, GOOD)
    met.set_constraint("area", -1)
    assert stopped_at(met) is None


def test_noise_and_gaps_seldom_stop_a_clear_winner():
    rng = np.random.default_rng(0)

    def untidy(x, step):
        error = error_at(x, step) + 0.02 * rng.standard_normal()
        return [None if 0 < step < N_STEPS - 1 and rng.random() < 0.3 else error, 100]

    winners, losers = [], []
    for _ in range(12):
        study = new_study()
        for x in 0.65, 0.9, 0.7, 0.8, 0.75:
            finish(study, x, untidy)
        winners.append(stopped_at(ask(study, GOOD), untidy))
        losers.append(stopped_at(ask(study, 1.0), untidy))
    assert winners.count(None) >= 10  # Five noisy curves mislead the rule now and then.
    assert losers.count(None) <= 2


@pytest.mark.parametrize("bad", [math.nan, math.inf])
def test_a_curve_that_turns_nan_stops_unless_such_curves_have_recovered(bad):
    def broken_at(*steps):
        return lambda x, step: [bad if step in steps else error_at(x, step), 100]

    study = settled_study()
    assert stopped_at(ask(study, GOOD), broken_at(4)) is None
    assert stopped_at(ask(study, GOOD), broken_at(4, 5, 6)) == 5
    finish(study, 0.6, broken_at(1, 2, 3))
    assert stopped_at(ask(study, GOOD), broken_at(4, 5, 6)) is None


def test_an_exploding_curve_stops_and_spoils_no_later_verdict():
    study = settled_study()
    trial = ask(study, 0.5)
    assert stopped_at(trial, lambda x, step: [10.0 ** (150 * step), 100]) == 1
    study.tell(trial, state=TrialState.PRUNED)
    assert stopped_at(ask(study, GOOD)) is None
    assert stopped_at(ask(study, BAD)) is not None


def which_finish(study, xs, values, steps):
    finished = []
    for x in xs:
        trial = ask(study, x)
        finished.append(stopped_at(trial, values, steps) is None)
        if finished[-1]:
            study.tell(trial, values(x, steps[-1]))
        else:
            study.tell(trial, state=TrialState.PRUNED)
    return finished


def test_slow_starters_that_end_best_are_found_and_then_let_through():
    def values(x, step):
        slow = 1.2 if step < 4 else 0.02 + (1 - x) / 2
        return [slow if x > 0.75 else error_at(x, 2 * step), 100]

    study, steps = new_study(), range(6)
    for x in 0.3, 0.1, 0.5, 0.6, 0.2:
        finish(study, x, values, steps)
    finished = which_finish(study, np.linspace(0.8, 1, 24), values, steps)
    assert not finished[0]
    assert sum(finished) >= 2  # Only one of them was spared.
    assert sum("optuna_mobo:spared" in trial.system_attrs for trial in study.trials) == 1
    assert study.best_trials[0].params["x"] > 0.9


def test_only_a_few_unpromising_trials_are_spared():
    steps = range(4)
    study = settled_study(steps=steps)
    finished = which_finish(study, np.linspace(0.8, 1, 30), error_and_size, steps)
    assert sum(finished) == 2  # one for every six trainings' worth of steps


def test_models_are_fitted_once_a_trial_and_again_when_other_workers_finish(monkeypatch):
    fits, fit = [], forecasts.fit_curve_model
    monkeypatch.setattr(forecasts, "fit_curve_model", lambda *a: fits.append(1) or fit(*a))
    study = settled_study()
    assert stopped_at(ask(study, GOOD)) is None
    assert len(fits) == 2  # one for each objective

    study = new_study()
    early = ask(study, 1.0)
    assert stopped_at(early, steps=range(3)) is None
    for x in 0.3, 0.5, 0.6, 0.7, 0.4:
        finish(study, x)
    assert stopped_at(early, steps=range(3, N_STEPS)) == 4  # its fourth decision


@pytest.mark.parametrize(
    ("restriction", "is_stopped"),
    [
        ({}, True),
        ({"known_constraints": lambda params: [0.6 - params["x"]]}, False),
        ({"candidates": [{"x": 0.65}, {"x": 0.7}, {"x": 0.9}]}, False),
    ],
    ids=["none", "known_constraints", "candidates"],
)
def test_a_trial_need_not_beat_settings_that_are_no_longer_allowed(restriction, is_stopped):
    study = settled_study()
    trial = ask(study, 0.65)  # better than the finished 0.7 and 0.9, and worse than the others
    study.sampler = QPOTSSampler(**restriction)
    assert (stopped_at(trial) is not None) == is_stopped
