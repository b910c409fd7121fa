"""Samplers and `recommend` learn from stopped trials, under our rule and Optuna's pruners."""

import math

import numpy as np
import optuna
import pytest
from optuna.pruners import HyperbandPruner, SuccessiveHalvingPruner
from optuna.samplers import TPESampler
from optuna.trial import TrialState

from optuna_mobo import MOBOWarning, QPOTSSampler, diagnose, fit_model, recommend, report
from optuna_mobo._learning_curves.forecasts import with_forecasts
from optuna_mobo._study import records
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.status import Status
from tests.stopping.curves import N_STEPS, ask, error_at, new_study

FINISHED, STOPPED = (0.95, 0.75, 0.6), (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.85)
LAST = N_STEPS - 1


def mostly_stopped(record, final, **options):
    """Only stopped trials have been near the best point, x = 0.3."""
    study = new_study(**options)
    for x in *FINISHED, *STOPPED:
        trial = ask(study, x)
        for step in range(N_STEPS if x in FINISHED else 3):
            record(trial, x, step)
        if x in FINISHED:
            study.tell(trial, final(x))
        else:  # Without the verdict, such good trials would seem to have run into a limit.
            records.write_verdict(study, trial, "stopped")
            study.tell(trial, state=TrialState.PRUNED)
    return study


def two_objectives(**options):
    """The front runs from x = 0.2 to 0.3."""

    def record(trial, x, step):
        report(trial, [error_at(x, step), None if step else 1 + abs(x - 0.2)], step)

    return mostly_stopped(record, lambda x: [error_at(x, LAST), 1 + abs(x - 0.2)], **options)


def test_a_forecast_is_near_the_truth_and_uncertain_while_a_size_is_exact():
    history = with_forecasts(read_study(two_objectives()))
    x = np.array([*FINISHED, *STOPPED])
    # The last reports were 0.24 above the final values.
    np.testing.assert_allclose(history.y[:, 0], [error_at(v, LAST) for v in x], atol=0.05)
    np.testing.assert_allclose(history.y[:, 1], 1 + abs(x - 0.2))
    assert (history.extra_noise[:, 0] > 0).tolist() == [v in STOPPED for v in x]
    assert not history.extra_noise[:, 1].any()
    assert not history.having(Status.FAILED).any()
    assert with_forecasts(history) is history


@pytest.mark.search
def test_every_sampler_counts_stopped_trials_and_goes_where_they_point(kind):
    studies = [two_objectives(sampler=kind(seed=seed)) for seed in range(6)]
    x = np.array([study.ask().suggest_float("x", 0, 1) for study in studies for _ in range(2)])
    assert np.mean((x > 0.1) & (x < 0.45)) >= 0.75


def test_recommend_learns_from_stopped_trials_and_never_calls_them_tried():
    study = two_objectives()
    points = recommend(study)
    assert all(0.15 < point.params["x"] < 0.4 for point in points)
    assert all(point.trial_number is None and point.stds[0] > 0 for point in points)
    assert [point.trial_number for point in recommend(study, observed_only=True)] == [2]
    assert fit_model(study).predict({"x": 0.3}).values[0, 0] == pytest.approx(0.113, abs=0.05)
    assert not diagnose(study).converged


@pytest.mark.parametrize(
    ("direction", "metric", "objective"),
    [
        ("minimize", lambda e: e, lambda e: e),
        ("maximize", lambda e: 1 - e, lambda e: 1 - e),
        ("minimize", lambda e: 100 * e + 7, lambda e: e),
        ("maximize", lambda e: 3 * e**0.5, lambda e: 1 - e),
        ("minimize", lambda e: -e, lambda e: 1e-4 * e),
    ],
    ids=["same", "maximised", "other-units", "loss-for-accuracy", "score-for-error"],
)
@pytest.mark.search
def test_optunas_own_reports_serve_whatever_metric_they_hold(direction, metric, objective):
    studies = [
        mostly_stopped(
            lambda trial, x, step: trial.report(metric(error_at(x, step)), step),
            lambda x: objective(error_at(x, LAST)),
            directions=[direction],
            sampler=QPOTSSampler(seed=seed),
        )
        for seed in range(8)
    ]
    chosen = np.array([study.ask().suggest_float("x", 0, 1) for study in studies])
    assert np.abs(chosen - 0.3).mean() < 0.12  # At random it is 0.29.
    predicted = fit_model(studies[0]).predict({"x": 0.3}).values[0, 0]
    assert abs(predicted - objective(error_at(0.3, LAST))) < abs(objective(0.1) - objective(0))


@pytest.mark.parametrize(
    ("reports", "is_lost"),
    [([], True), ([1, math.nan], True), ([1, 1e200], True), ([math.nan, 1], False), ([1], False)],
    ids=["silent", "nan", "exploded", "recovered", "one-report"],
)
def test_only_a_silent_or_diverged_trial_counts_as_a_crash(reports, is_lost):
    study = mostly_stopped(
        lambda trial, x, step: trial.report(error_at(x, step), step),
        lambda x: error_at(x, LAST),
        n_objectives=1,
    )
    trial = ask(study, 0.99)
    for step, value in enumerate(reports):
        trial.report(value, step)
    study.tell(trial, state=TrialState.PRUNED)
    history = with_forecasts(read_study(study))
    assert history.having(Status.FAILED).tolist() == [False] * 10 + [is_lost]
    assert np.isnan(history.y[-1, 0]) == is_lost


def test_a_pruner_that_stops_every_trial_at_once_is_pointed_out(recwarn):
    study = new_study(1)
    study.tell(ask(study, 0.0), 1.0)
    for x in np.linspace(0.1, 1, 30):
        with_forecasts(read_study(study))
        trial = ask(study, x)
        trial.report(x, 0)
        study.tell(trial, state=TrialState.PRUNED)
    assert MOBOWarning not in [warning.category for warning in recwarn]
    with pytest.warns(MOBOWarning, match="all pruned at their first report"):
        with_forecasts(read_study(study))


def test_a_study_in_which_nothing_finishes_keeps_sampling():
    def objective(trial):
        trial.report(trial.suggest_float("x", 0, 1), 0)
        raise optuna.TrialPruned

    study = new_study(1, sampler=QPOTSSampler(seed=0, n_startup_trials=2))
    study.optimize(objective, n_trials=5)
    assert len({trial.params["x"] for trial in study.trials}) == 5


def training(trial):
    """Four parameters and 27 epochs. The first also sets the pace, so curves cross."""
    x = np.array([trial.suggest_float(name, 0, 1) for name in "abcd"])
    regret = np.square(x - [0.3, 0.7, 0.5, 0.2]).sum()
    for epoch in range(27):
        trial.report(regret + math.exp(-(epoch + 1) * (0.3 + 0.2 * x[0])), epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return regret


def regrets(kind, pruner, n_trials, n_seeds):
    studies = [new_study(1, sampler=kind(seed=seed), pruner=pruner()) for seed in range(n_seeds)]
    for study in studies:
        study.optimize(training, n_trials=n_trials)
    assert sum(len(study.get_trials(states=[TrialState.PRUNED])) for study in studies) >= n_seeds
    return [study.best_value for study in studies]


PRUNERS = pytest.mark.parametrize("pruner", [HyperbandPruner, SuccessiveHalvingPruner])


@PRUNERS
@pytest.mark.search
def test_the_model_is_used_under_a_pruner(pruner):
    # The best of 22 random points is this good one time in twenty.
    assert np.median(regrets(QPOTSSampler, pruner, 22, n_seeds=3)) < 0.02


@pytest.mark.slow
@PRUNERS
@pytest.mark.search
def test_qpots_beats_tpe_under_a_pruner_in_the_median_and_the_worst_seed(pruner):
    ours, theirs = (regrets(kind, pruner, 60, n_seeds=5) for kind in (QPOTSSampler, TPESampler))
    assert np.median(ours) < np.median(theirs)
    assert max(ours) < max(theirs)


def test_hyperband_runs_with_known_constraints():
    def objective(trial):
        x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 100, 200)
        for step in range(9):
            trial.report(y - x + 1 / (step + 1), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return y - x

    sampler = QPOTSSampler(seed=0, known_constraints=lambda p: [p["x"] * p["y"] - 10])
    study = new_study(1, sampler=sampler, pruner=HyperbandPruner(max_resource=9))
    study.optimize(objective, n_trials=14)
    reported = [trial.params for trial in study.trials if trial.intermediate_values]
    assert len(reported) >= 12
    assert all(params["x"] * params["y"] <= 10 for params in reported)


def test_constraints_func_sees_a_pruned_trial_where_it_can_answer(kind):
    study = new_study(sampler=kind(constraints_func=lambda trial: [trial.user_attrs["size"] - 5]))
    answerable, too_soon = ask(study, 0.1), ask(study, 0.2)
    answerable.set_user_attr("size", 7)
    for trial in answerable, too_soon:
        study.tell(trial, state=TrialState.PRUNED)
    assert [list(trial.constraints.values()) for trial in study.trials] == [[2], []]
