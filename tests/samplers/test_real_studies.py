"""Untidy studies: failures, outliers, branches, changing bounds, shared seeds."""

import copy
import itertools
import math
import pickle
import random

import numpy as np
import optuna
import pytest
import torch
from moocore import hypervolume
from optuna.trial import TrialState

from optuna_mobo import MOBOWarning, QPOTSSampler, recommend
from optuna_mobo._errors import NumericalError
from optuna_mobo._models import fitting, optimise
from optuna_mobo._samplers.proposal import Proposal
from optuna_mobo._study import records
from tests.studies import (
    NEAR_THE_FRONT,
    bowls,
    bowls_at,
    closest_pair,
    grid_study,
    last_trials,
    miss,
    new_study,
    own_warnings,
    points,
    recommendation_error,
    run,
    runs,
    square,
)

pytestmark = pytest.mark.filterwarnings("error:Numerical trouble")


def test_unfinished_trials_get_distinct_points_stored_whole(kind):
    study = run(kind, bowls, 8)
    trials = [study.ask() for _ in range(4)]
    for trial in trials:
        trial.suggest_float("x", 0, 1)
    stored = [records.read_proposal(trial)["y"] for trial in study.trials[8:]]
    assert [trial.suggest_float("y", 0, 1) for trial in trials] == stored
    assert closest_pair(trials) > 0.01


@pytest.mark.slow
@pytest.mark.search
def test_dead_workers_trials_do_not_block_the_front(kind):
    studies = runs(kind, bowls, 6)
    for study in studies:
        for x in np.linspace(0.2, 0.8, 8):
            study.enqueue_trial({"x": x, "y": 0.5})
            study.ask(study.trials[0].distributions)
        for _ in range(100):
            study.ask()
        study.optimize(bowls, n_trials=18)
    assert miss(*studies) < NEAR_THE_FRONT


def test_workers_that_share_a_seed_never_repeat_a_trial(kind):
    first = new_study(kind, storage=(storage := optuna.storages.InMemoryStorage()))
    workers = [
        optuna.load_study(
            study_name=first.study_name, storage=storage, sampler=kind(seed=0, n_startup_trials=6)
        )
        for _ in range(3)
    ]
    for _ in range(4):
        trials = [worker.ask() for worker in workers]
        values = [bowls(trial) for trial in trials]
        for worker, trial, value in zip(workers, trials, values, strict=True):
            worker.tell(trial, value)
    assert closest_pair(first.trials) > 1e-5


def global_state():
    generators = random.getstate(), np.random.get_state()[1].tolist()  # noqa: NPY002
    return (
        generators,
        torch.get_rng_state().tolist(),
        torch.get_default_dtype(),
        torch.get_num_threads(),
    )


def test_a_seed_fixes_the_trials_and_global_state_is_left_alone(kind):
    def restless(trial):
        torch.rand(3)
        return bowls(trial)

    before = global_state()
    plain = run(kind, bowls, 9)
    recommend(plain)
    assert global_state() == before
    np.testing.assert_array_equal(points(run(kind, restless, 9).trials), points(plain.trials))
    assert not np.allclose(points(run(kind, bowls, 3, seed=1).trials), points(plain.trials[:3]))


def test_pymoo_leaves_global_state_alone():
    before = global_state()
    run(QPOTSSampler, bowls, 7, selection="maximin")
    assert global_state() == before


@pytest.mark.parametrize(
    "mode", [torch.no_grad, torch.inference_mode, lambda: torch.autocast("cpu")]
)
def test_the_callers_torch_mode_changes_nothing(kind, mode):
    with mode():
        inside = run(kind, bowls, 8)
    np.testing.assert_array_equal(points(inside.trials), points(run(kind, bowls, 8).trials))


def test_threads_complete_every_trial(kind):
    study = new_study(kind)
    study.optimize(bowls, n_trials=14, n_jobs=4)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE] * 14
    assert closest_pair(study.trials) > 1e-5


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_carries_on_as_the_original_does(kind, duplicate):
    study = run(kind, bowls, 8)
    twin = duplicate(study)
    for continued in (study, twin):
        continued.optimize(bowls, n_trials=3)
    np.testing.assert_array_equal(points(twin.trials), points(study.trials))


def test_one_sampler_serves_two_different_studies(kind):
    def parabola(trial):
        return (trial.suggest_int("n", 0, 100) - 30) ** 2

    first = grid_study(kind, bowls, 4)
    first.optimize(bowls, n_trials=1)
    second = optuna.create_study(sampler=first.sampler)
    for n in range(0, 101, 12):
        second.enqueue_trial({"n": n})
    second.optimize(parabola, n_trials=10)
    first.optimize(bowls, n_trials=1)
    assert abs(recommend(second)[0].params["n"] - 30) <= 4  # The nearest queued trials are 6 away.
    assert recommendation_error(first) < 0.08


@pytest.mark.slow
@pytest.mark.parametrize("shape", [math.sqrt, lambda squared: squared])
@pytest.mark.search
def test_a_tiny_feasible_region_is_found(kind, shape):
    def objective(trial):
        x, y = square(trial)
        trial.set_constraint("disc", shape((x - 0.83) ** 2 + (y - 0.17) ** 2) - shape(0.06**2))
        return bowls_at(x, y)

    # The disc is a ninetieth of the square.
    trials = last_trials(*runs(kind, objective, 28))
    assert np.mean([trial.constraints["disc"] <= 0 for trial in trials]) > 0.08


def in_the_corner(params):
    return params["x"] > 0.6 and params["y"] > 0.6


def passes_in_the_corner(trial):
    values = bowls(trial)
    trial.set_constraint("corner", 0 if in_the_corner(trial.params) else 1)
    return values


def test_recommendations_respect_a_pass_or_fail_constraint(kind):
    front = recommend(grid_study(kind, passes_in_the_corner, 5))
    assert front
    assert all(in_the_corner(point.params) for point in front)


@pytest.mark.search
def test_suggestions_keep_near_the_trials_that_passed_a_pass_or_fail_constraint(kind):
    studies = [grid_study(kind, passes_in_the_corner, 5, seed=seed) for seed in range(4)]
    for study in studies:
        study.optimize(passes_in_the_corner, n_trials=8)
    chosen = points([trial for study in studies for trial in study.trials[25:]])
    # The edge lies somewhere past the failed trials at 0.5. A quarter of the square does too.
    assert np.mean((chosen > 0.5).all(axis=1)) > 0.45


def test_the_search_moves_on_while_every_trial_fails_a_pass_or_fail_constraint(kind):
    def n_quadrants_tried(seed):
        study = new_study(kind, seed=seed)
        for x, y in itertools.product([0.1, 0.25, 0.4], repeat=2):
            study.enqueue_trial({"x": x, "y": y})
        study.optimize(lambda trial: trial.set_constraint("never", 1) or bowls(trial), n_trials=17)
        return len(np.unique(points(study.trials) > 0.5, axis=0))

    assert np.median([n_quadrants_tried(seed) for seed in range(3)]) == 4


def test_constraints_are_aligned_by_name(kind):
    def objective(trial):
        x, y = square(trial)
        if trial.number >= 4:
            trial.set_constraint("a, added later", x - 0.6)
        trial.set_constraint("b", 0.4 - x)
        return bowls_at(x, y)

    front = recommend(grid_study(kind, objective, 5))
    assert front
    assert all(0.39 < point.params["x"] < 0.61 for point in front)


@pytest.mark.slow
@pytest.mark.parametrize("outlier", [(1e50, 1e50), (math.inf, 0.1), (-1e300, 0.1), (500.0, 500.0)])
@pytest.mark.search
def test_one_outlier_does_not_derail_the_search(kind, outlier):
    def objective(trial):
        values = bowls(trial)
        return outlier if trial.number == 7 else values

    assert miss(*runs(kind, objective, 24)) < NEAR_THE_FRONT


def raises(trial):
    raise RuntimeError


def prunes(trial):
    raise optuna.TrialPruned


@pytest.mark.slow
@pytest.mark.parametrize("no_value", [raises, prunes, lambda trial: (1e9, 1e9)])
@pytest.mark.search
def test_a_region_that_gives_no_value_is_learned(kind, no_value):
    def objective(trial):
        x, y = square(trial)
        return no_value(trial) if x > 0.55 else bowls_at(x, y)

    studies = runs(kind, objective, 28, catch=RuntimeError)
    assert np.mean(points(last_trials(*studies))[:, 0] > 0.55) <= 1 / 3
    assert miss(*studies) < NEAR_THE_FRONT


@pytest.mark.slow
@pytest.mark.parametrize("crashes", [{9}, {2, 8, 11, 15}])
@pytest.mark.search
def test_random_crashes_do_not_wall_off_the_front(kind, crashes):
    def objective(trial):
        values = bowls(trial)
        return raises(trial) if trial.number in crashes else values

    def widest_hole(study):
        return np.diff(np.sort([0.2, 0.8, *(p.params["x"] for p in recommend(study))])).max()

    # In one run the crashes may fall side by side, and then nothing tells them from a region.
    studies = runs(kind, objective, 24, catch=RuntimeError)
    assert np.median([widest_hole(study) for study in studies]) < 0.2
    assert miss(*studies) < NEAR_THE_FRONT


def test_a_discrete_space_is_used_up_before_anything_repeats(kind):
    def objective(trial):
        n, c = trial.suggest_int("n", 1, 9, step=2), trial.suggest_categorical("c", "abcde")
        return (n - 3) ** 2 + "abcde".index(c), (n - 7) ** 2

    trials = run(kind, objective, 28).trials
    assert len({tuple(trial.params.values()) for trial in trials[:25]}) == 25
    assert all(trial.state == TrialState.COMPLETE for trial in trials)


@pytest.mark.slow
@pytest.mark.search
def test_the_parameters_of_branches_are_modelled(kind):
    best = {"a": 0.2, "b": 0.7}

    def objective(trial):
        x, branch = trial.suggest_float("x", 0, 1), trial.suggest_categorical("branch", "ab")
        off = (trial.suggest_float(f"rate_{branch}", 0, 1) - best[branch]) ** 2
        return (x - 0.2) ** 2 + off, (x - 0.8) ** 2 + off

    chosen = [trial.params for trial in last_trials(*runs(kind, objective, 32))]
    assert all(len(params) == 3 for params in chosen)
    errors = [abs(p[f"rate_{p['branch']}"] - best[p["branch"]]) for p in chosen]
    assert np.median(errors) < NEAR_THE_FRONT


@pytest.mark.slow
def test_old_trials_count_after_the_bounds_change(kind):
    def within(low, high):
        return lambda t: bowls_at(t.suggest_float("x", 0, 1), t.suggest_float("y", low, high))

    study = grid_study(kind, bowls, 5)
    study.optimize(within(-1, 2), n_trials=3)  # Far too few to learn from alone.
    assert recommendation_error(study) < 0.1
    study.optimize(within(0.7, 0.9), n_trials=6)
    assert all(0.7 <= trial.params["y"] <= 0.9 for trial in study.trials[28:])
    assert all(0.7 <= point.params["y"] < 0.75 for point in recommend(study))


@pytest.mark.parametrize("how", ["enqueued", "wrapped"])
@pytest.mark.search
def test_the_model_chooses_the_rest_around_fixed_parameters(how):
    def objective(trial):
        x, y = square(trial)
        return (x - y) ** 2 + (x - 0.8) ** 2  # The best y is whatever x is.

    def chosen(seed):
        study = grid_study(QPOTSSampler, objective, 5, directions=["minimize"], seed=seed)
        if how == "wrapped":
            study.sampler = optuna.samplers.PartialFixedSampler({"x": 0.3}, study.sampler)
        for _ in range(3 if how == "enqueued" else 0):
            study.enqueue_trial({"x": 0.3})
        study.optimize(objective, n_trials=3)
        return study.trials[-3:]

    x, y = points(trial for seed in range(6) for trial in chosen(seed)).T
    assert (x == 0.3).all()
    assert np.median(np.abs(y - 0.3)) < 0.1  # At random it is 0.25, and with x left free 0.5.


@pytest.mark.parametrize("objective", [bowls, lambda trial: (square(trial)[0] * 0, 7.0)])
def test_repeated_points_and_constant_values_are_no_trouble(kind, objective):
    study = new_study(kind)
    for _ in range(8):
        study.enqueue_trial({"x": 0.5, "y": 0.5})
    study.optimize(objective, n_trials=12)
    assert closest_pair(study.trials[7:]) > 1e-5


def break_fitting(monkeypatch, error):
    def find_mode(model, data, start, effort, warp_data):
        if effort != optimise.Effort.KEEP:
            raise error
        return optimise.find_mode(model, data, start, effort, warp_data)

    monkeypatch.setattr(fitting, "find_mode", find_mode)


@pytest.mark.parametrize(
    ("n_before", "fallback"), [(12, "last good hyperparameters"), (6, "quasi-random point")]
)
def test_a_failing_fit_falls_back_with_one_warning(kind, monkeypatch, n_before, fallback):
    study = run(kind, bowls, n_before)
    break_fitting(monkeypatch, NumericalError("the cause"))
    with pytest.warns(MOBOWarning, match=f"the cause.*{fallback}") as warnings:
        study.optimize(bowls, n_trials=6)
    assert len(own_warnings(warnings)) == 1
    assert all(trial.state == TrialState.COMPLETE for trial in study.trials)


def test_a_bug_is_not_mistaken_for_numerical_trouble(kind, monkeypatch):
    break_fitting(monkeypatch, RuntimeError("a bug"))
    with pytest.raises(RuntimeError, match="a bug"):
        run(kind, bowls, 7)


def test_a_long_study_keeps_its_front_in_a_model_of_bounded_size(kind):
    study = optuna.create_study(
        directions=["minimize"] * 2, sampler=optuna.samplers.RandomSampler(0)
    )
    study.optimize(bowls, n_trials=1500)
    study.sampler = kind(seed=0)
    study.sampler._builder.max_rows = 100
    proposal = Proposal.begin(study, study.trials[-1], study.sampler._builder, None, {}, {})
    problem = study.sampler._builder.problem(study, proposal.history, proposal.region)
    assert problem.model.posterior.data.x.shape == (2, 100, 2)
    best, reference = [trial.values for trial in study.best_trials], [0.4, 0.4]
    kept = [bowls_at(*point) for point in problem.observed]
    # Forty evenly spread points of a front miss about 1/40 of its hypervolume, at the most.
    assert hypervolume(kept, ref=reference) > 0.975 * hypervolume(best, ref=reference)
    study.optimize(bowls, n_trials=1)
    assert study.trials[-1].state == TrialState.COMPLETE
