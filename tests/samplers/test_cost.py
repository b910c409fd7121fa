"""`cost=`: what is learned of the cost, and what it changes."""

import math
import pickle
import time
from datetime import timedelta

import numpy as np
import optuna
import pytest
import torch
from optuna.distributions import FloatDistribution
from optuna.storages.journal import JournalFileBackend
from optuna.trial import TrialState

from optuna_mobo import (
    DecoupledOptimizer,
    MESMOCPlusSampler,
    MOBOWarning,
    QPOTSSampler,
    report,
    should_prune,
)
from optuna_mobo._models.gp import Options
from optuna_mobo._problem_builder.cost_model import cost_model
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.timing import durations
from tests.stopping import curves
from tests.studies import NEAR_THE_FRONT, bowls, miss, new_study, points, run, runs, slow, square


def paid(trial):
    return trial.user_attrs["paid"]


def expensive_in_z(trial):
    """`z` changes the cost a thousandfold, and nothing else."""
    trial.set_user_attr("paid", 1000 ** trial.suggest_float("z", 0, 1))
    return bowls(trial)


def predicted(study, x, progress=1.0):
    model = cost_model(read_study(study), paid, Options(torch.device("cpu")))
    return model.cost(np.array(x)[:, None], progress)


@pytest.mark.search
def test_every_sampler_avoids_a_cost_that_brings_no_improvement(kind):
    def spent(cost):
        studies = runs(kind, expensive_in_z, 14, n_seeds=2, cost=cost)
        return sum(paid(trial) for study in studies for trial in study.trials[6:])

    assert spent(paid) < spent(None) / 10


@pytest.mark.search
@pytest.mark.slow
def test_with_enough_time_the_expensive_end_of_the_front_is_reached():
    def objective(trial):
        x, y = square(trial)
        trial.set_user_attr("paid", 1000**x)
        return 1 - x + (y - 0.5) ** 2, x

    def widest_hole(study):
        return np.diff([0, *np.sort(points(study.best_trials)[:, 0]), 1]).max()

    studies = runs(QPOTSSampler, objective, 45, cost=paid, n_startup_trials=None)
    assert np.median([widest_hole(study) for study in studies]) < 0.2
    assert miss(*studies) < NEAR_THE_FRONT


def test_the_start_up_is_cheap():
    def start_up(cost):
        studies = (
            run(QPOTSSampler, expensive_in_z, 8, cost=cost, seed=seed, n_startup_trials=8)
            for seed in range(4)
        )
        return sum(paid(trial) for study in studies for trial in study.trials[2:])

    assert start_up(paid) < start_up(None) / 3


@pytest.mark.parametrize(("requested", "expected"), [(None, 5), (8, 8), (2, 2)])
def test_the_models_are_used_once_the_start_up_is_over(requested, expected, monkeypatch):
    used, choose = [], QPOTSSampler._choose

    def watched(self, problem, proposal, size):
        used.append(proposal.trial.number)
        return choose(self, problem, proposal, size)

    monkeypatch.setattr(QPOTSSampler, "_choose", watched)
    run(QPOTSSampler, bowls, 9, n_startup_trials=requested)
    assert used[0] == expected


def test_a_cost_function_is_repeatable_pickles_and_has_no_unit():
    first = run(QPOTSSampler, expensive_in_z, 10, cost=paid)
    sampler = pickle.loads(pickle.dumps(new_study(QPOTSSampler, cost=paid).sampler))
    again = optuna.create_study(directions=first.directions, sampler=sampler)
    again.optimize(expensive_in_z, n_trials=10)
    in_cents = run(QPOTSSampler, expensive_in_z, 7, cost=lambda trial: 100 * paid(trial))
    assert (points(again.trials) == points(first.trials)).all()
    np.testing.assert_allclose(points(in_cents.trials), points(first.trials[:7]), atol=1e-4)


def train(study, x, n_steps, state, cost):
    trial = curves.ask(study, x)
    for step in range(1, n_steps + 1):
        report(trial, [1 / step + x, x], step, 10)
    trial.set_user_attr("paid", cost)
    study.tell(trial, [0.1 + x, x] if state == TrialState.COMPLETE else None, state)


@pytest.mark.parametrize("state", [TrialState.PRUNED, TrialState.FAIL])
@pytest.mark.parametrize("growth", [0.4, 1.0, 1.8])
def test_the_cost_of_a_full_training_is_learned_from_partial_ones(state, growth):
    """Past x = 0.6 the cost rises fivefold, and there no trial finishes."""

    def full_cost(x):
        return math.exp(2 * x) * 5 ** max(0, (x - 0.6) / 0.3)

    study = curves.new_study()
    for x in np.linspace(0, 0.6, 6):
        train(study, x, 10, TrialState.COMPLETE, full_cost(x))
    for x in 0.05, 0.15, 0.3, 0.4, 0.55, 0.8, 0.95:
        train(study, x, 2, state, full_cost(x) * 0.2**growth)
    assert predicted(study, [0.1, 0.9]) == pytest.approx([full_cost(0.1), full_cost(0.9)], rel=0.35)


@pytest.mark.parametrize(("lost", "expected"), [(0.01, 10), (500, 500)])
def test_a_crash_without_reports_gives_only_a_lower_bound_on_the_cost(lost, expected):
    study = curves.new_study()
    for x in 0.0, 0.2, 0.4, 0.6:
        train(study, x, 0, TrialState.COMPLETE, 10.0)
    train(study, 0.9, 0, TrialState.FAIL, lost)
    assert predicted(study, [0.9]) == pytest.approx(expected, rel=0.2)


def test_imported_and_waiting_trials_have_no_duration():
    study = new_study(QPOTSSampler, cost="duration")
    space = dict.fromkeys("xy", FloatDistribution(0, 1))
    params = {"x": 0.5, "y": 0.5}
    study.add_trial(optuna.trial.create_trial(params=params, distributions=space, values=[0, 0]))
    study.enqueue_trial({"x": 0.1})
    time.sleep(0.5)
    study.optimize(bowls, n_trials=1)
    with pytest.warns(MOBOWarning, match="may include waiting"):
        asked = [study.ask(), study.ask()]
    for trial in asked:
        study.tell(trial, bowls(trial))
    assert np.isnan(durations(study.trials)).tolist() == [True, False, True, True]
    queued = study.trials[1]
    assert queued.datetime_start - study.trials[0].datetime_start > timedelta(seconds=0.5)


@pytest.mark.parametrize(
    ("cost", "said"),
    [
        (lambda trial: trial.user_attrs["typo"], "raised KeyError"),
        *((lambda trial, v=v: v, "cost gave") for v in (0, -1.0, math.nan, math.inf, None, "3")),
    ],
)
def test_a_bad_cost_function_is_explained_and_no_result_is_lost(cost, said):
    study = new_study(QPOTSSampler, cost=cost)
    with pytest.raises(ValueError, match=said):
        study.optimize(bowls, n_trials=3)
    assert [(t.state, len(t.values)) for t in study.trials] == [(TrialState.COMPLETE, 2)]


@pytest.mark.parametrize(("cost", "error"), [("time", ValueError), (3, TypeError)])
def test_a_bad_cost_argument_is_named(kind, cost, error):
    with pytest.raises(error, match='cost must be None, "duration"'):
        kind(cost=cost)


def test_an_expensive_trial_needs_a_higher_probability_of_joining_the_front_to_go_on():
    """Two studies have the same curves, and differ only in what the steps at x = 1 cost.

    The running trials' curves range from below the best finished one to above it. Early on they
    have a middling probability of joining the front, so the cost decides.
    """
    # In an order that x does not explain, so that the forecasts stay uncertain.
    final_offsets = 0.02 * np.array([1, -3, 4, 0, -2, 3, -4, 2, -1, 4, -2, 1])

    def n_steps_run(cost_at):
        study = curves.new_study(sampler=QPOTSSampler(seed=0, cost=paid))
        for x, offset in zip(np.linspace(0, 1, 12), final_offsets, strict=True):
            trial = curves.ask(study, x)
            for step in range(1, 11):
                wobble = 0.03 * math.sin(2.4 * step * (trial.number + 1))
                report(trial, [offset * step / 10 + wobble + 1 / step, 1.0], step, 10)
            trial.set_user_attr("paid", cost_at(x))
            study.tell(trial, [offset + 0.1, 1.0])
        counts = []
        for level in np.linspace(-0.12, 0.02, 8):
            trial = curves.ask(study, 1.0)
            for step in range(1, 11):
                report(trial, [level + 1 / step, 1.0], step, 10)
                if should_prune(trial):
                    break
            counts.append(step)
        return np.array(counts)

    expensive, cheap = n_steps_run(lambda x: 1000**x), n_steps_run(lambda x: 1000**-x)
    assert (expensive <= cheap).all()
    assert expensive.sum() < cheap.sum()


@pytest.mark.parametrize("storage", [slow("sqlite"), "journal"])
def test_durations_with_workers_pruning_constraints_and_a_warm_start(kind, storage, tmp_path):
    def objective(trial):
        first, second = bowls(trial)
        trial.set_constraint("wall", 0.1 - trial.params["x"])
        for step in range(1, 5):
            report(trial, [first + 1 / step - 0.25, second], step, 4)
            if should_prune(trial):
                raise optuna.TrialPruned
        return first, second

    journal = optuna.storages.JournalStorage(JournalFileBackend(str(tmp_path / "s.log")))
    study = new_study(
        kind,
        storage=journal if storage == "journal" else f"sqlite:///{tmp_path}/s.db",
        cost="duration",
        n_startup_trials=None,
        source_studies=[run(QPOTSSampler, bowls, 6)],
    )
    study.optimize(objective, n_trials=10, n_jobs=2)
    assert (durations(study.trials) > 0).all()
    assert {trial.state for trial in study.trials} <= {TrialState.COMPLETE, TrialState.PRUNED}


@pytest.mark.search
@pytest.mark.slow
def test_a_decoupled_run_learns_where_a_call_is_expensive():
    def suggest(trial):
        return trial.suggest_float("z", 0, 1), *square(trial)

    def mean_z(cost, seed):
        study = new_study(MESMOCPlusSampler, cost=cost, seed=seed)
        optimizer, asked = DecoupledOptimizer(study, suggest, ["left", "right"]), []
        for _ in range(22):
            request = optimizer.ask()
            z, x, y = request.params
            values = {"left": x**2 + (y - 0.5) ** 2, "right": (1 - x) ** 2 + (y - 0.5) ** 2}
            optimizer.tell(request, {n: values[n] for n in request.outputs}, cost=20**z)
            asked.append(z)
        return np.mean(asked[6:])

    cost_aware, plain = (
        np.mean([mean_z(c, seed) for seed in range(3)]) for c in ("duration", None)
    )
    assert cost_aware < min(0.25, plain)
    with pytest.raises(ValueError, match="cannot be decoupled"):
        DecoupledOptimizer(new_study(MESMOCPlusSampler, cost=paid), suggest, ["left", "right"])
