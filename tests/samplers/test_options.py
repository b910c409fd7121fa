"""What each option does, and the error that each mistake raises."""

import math

import gpytorch
import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_mobo import MESMOCPlusSampler, MOBOWarning, PESMOSampler, PPESMOCSampler, QPOTSSampler
from optuna_mobo._acquisition import pareto_samples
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
    points,
    run,
    runs,
    seeds,
    square,
)

pytestmark = pytest.mark.filterwarnings("error::optuna_mobo.MOBOWarning")


OPTIONS = [
    (QPOTSSampler, {"selection": "maximin"}),
    (QPOTSSampler, {"paths": "nystrom"}),
    (QPOTSSampler, {"batch_size": 3}),
    (QPOTSSampler, {"deterministic_objective": True}),
    (PESMOSampler, {"hyperparameters": "sampled"}),
    (PESMOSampler, {"n_pareto_samples": 10, "n_pareto_points": 50}),
    (PPESMOCSampler, {"hyperparameters": "sampled", "deterministic_objective": True}),
    (PPESMOCSampler, {"n_pareto_samples": 10, "n_pareto_points": 50}),
    (MESMOCPlusSampler, {"log_variance": True}),
    (MESMOCPlusSampler, {"hyperparameters": "sampled", "n_pareto_points": 50}),
]


@pytest.mark.search
@pytest.mark.parametrize("kind", [QPOTSSampler, PESMOSampler, PPESMOCSampler, MESMOCPlusSampler])
def test_every_sampler_finds_the_front(kind):
    assert miss(*runs(kind, bowls, 22)) < NEAR_THE_FRONT


@pytest.mark.slow
@pytest.mark.search
@pytest.mark.parametrize(("kind", "options"), OPTIONS)
def test_every_option_finds_the_front(kind, options):
    assert miss(*runs(kind, bowls, 22, **options)) < NEAR_THE_FRONT


def next_trials(kind, n_trials=2, **options):
    study = grid_study(kind, bowls, 3, **options)
    study.optimize(bowls, n_trials=n_trials)
    return study.trials[9:]


@pytest.mark.parametrize(("kind", "options"), OPTIONS)
def test_every_option_changes_the_suggestions(kind, options):
    assert not np.array_equal(points(next_trials(kind, **options)), points(next_trials(kind)))


def non_stationary(d):
    return gpytorch.kernels.PolynomialKernel(2) + gpytorch.kernels.MaternKernel(ard_num_dims=d)


@pytest.mark.slow
@pytest.mark.search
def test_a_non_stationary_kernel_finds_the_front(kind):
    studies = runs(kind, bowls, 22, kernel=non_stationary, n_startup_trials=12)
    assert miss(*studies) < NEAR_THE_FRONT


def test_a_users_kernel_can_have_its_hyperparameters_sampled():
    options = {"kernel": non_stationary, "n_pareto_samples": 2}
    (sampled,) = next_trials(PESMOSampler, 1, hyperparameters="sampled", **options)
    (most_probable,) = next_trials(PESMOSampler, 1, **options)
    assert sampled.params != most_probable.params


@pytest.mark.search
def test_one_maximised_objective_is_optimised(kind):
    studies = runs(kind, lambda trial: -bowls(trial)[0], 20, directions=["maximize"])
    # One random point in five is this good.
    assert np.median([trial.value for trial in last_trials(*studies)]) > -(0.25**2)


@pytest.mark.search
@pytest.mark.slow
def test_many_objectives_are_optimised(kind):
    def objective(trial):
        x, y = square(trial)
        return [(x - centre) ** 2 + (y - 0.5) ** 2 for centre in np.linspace(0.2, 0.8, 6)]

    assert miss(*runs(kind, objective, 22, directions=["minimize"] * 6)) < NEAR_THE_FRONT


def test_both_forms_of_constraint_give_the_same_trials(kind):
    def modern(trial):
        trial.set_constraint("right", 0.5 - square(trial)[0])
        return bowls(trial)

    older = run(kind, bowls, 10, constraints_func=lambda trial: [0.5 - trial.params["x"]])
    np.testing.assert_array_equal(points(older.trials), points(run(kind, modern, 10).trials))
    assert all(trial.params["x"] >= 0.5 for trial in older.best_trials)


def test_units_offsets_and_directions_change_nothing(kind):
    def objective(trial, scale=1.0, offset=0.0):
        first, second = bowls(trial)
        trial.set_constraint("right", abs(scale) * (0.4 - trial.params["x"]))
        return first, scale * second + offset

    plain = run(kind, objective, 8)
    scaled = run(kind, lambda t: objective(t, -3e6, 1e7), 8, directions=["minimize", "maximize"])
    np.testing.assert_allclose(points(scaled.trials), points(plain.trials), atol=1e-4)


@pytest.mark.search
def test_a_reference_point_focuses_the_search():
    def objective(trial):
        first, second = bowls(trial)
        return -first, second

    options = {"reference_point": [-0.04, 1.0], "directions": ["maximize", "minimize"]}
    x = points(last_trials(*runs(QPOTSSampler, objective, 20, **options)))[:, 0]
    assert np.mean(x < 0.41) >= 0.7  # Left alone, a third.


@pytest.mark.search
def test_every_sampler_works_within_the_users_reference_point(kind):
    def line(trial):
        x, y = square(trial)
        return x + (y - 0.5) ** 2, x - (y - 0.5) ** 2

    options = {"directions": ["minimize", "maximize"], "reference_point": [0.3, -0.1]}
    x = points(last_trials(*runs(kind, line, 20, **options)))[:, 0]
    assert np.mean(x < 0.35) > 0.65  # The front runs from 0 to 1.


@pytest.mark.search
def test_maximin_spreads_a_batch_along_the_front():
    batches = []
    for seed in range(5):
        study = grid_study(QPOTSSampler, bowls, 4, seed=seed, selection="maximin", batch_size=4)
        batches.append([study.ask(study.trials[0].distributions) for _ in range(4)])
    assert np.median([closest_pair(batch) for batch in batches]) > 0.05
    assert np.median([np.abs(points(batch)[:, 1] - 0.5) for batch in batches]) < NEAR_THE_FRONT


def test_a_pareto_set_too_small_for_the_batch_is_drawn_again(monkeypatch):
    solves = []
    solve = pareto_samples.solve_sample_paths
    monkeypatch.setattr(
        pareto_samples, "solve_sample_paths", lambda *a, **k: solves.append(1) or solve(*a, **k)
    )
    options = {"selection": "maximin", "batch_size": 4}
    run(QPOTSSampler, bowls, 10, **options)
    assert len(solves) == 1
    study = run(QPOTSSampler, lambda t: bowls(t)[0], 10, directions=["minimize"], **options)
    assert len(solves) >= 1 + 4  # One objective's Pareto set is one point.
    assert closest_pair(study.trials[6:]) > 0.01


def test_start_up_is_a_sobol_sequence_unless_a_sampler_is_given():
    cells = (points(run(QPOTSSampler, bowls, 16, n_startup_trials=16).trials[1:]) * 4).astype(int)
    assert len(np.unique(cells, axis=0)) == 15
    given = run(QPOTSSampler, bowls, 4, independent_sampler=optuna.samplers.RandomSampler(3))
    alone = optuna.create_study(
        directions=given.directions, sampler=optuna.samplers.RandomSampler(3)
    )
    alone.optimize(bowls, n_trials=4)
    np.testing.assert_allclose(points(given.trials), points(alone.trials))


@pytest.mark.parametrize("seed", seeds(1, 3))
def test_no_suggestion_breaks_a_known_constraint_not_even_the_first(kind, seed):
    study = run(kind, bowls, 11, seed=seed, known_constraints=lambda p: [p["x"] + p["y"] - 0.6])
    assert points(study.trials).sum(axis=1).max() <= 0.6
    assert all(trial.state == TrialState.COMPLETE for trial in study.trials)


def test_a_first_trial_that_cannot_meet_known_constraints_is_pruned_unevaluated():
    def objective(trial):
        return bowls_at(trial.suggest_float("x", 0, 1), trial.suggest_float("y", 10, 11))

    def known(params):  # With y guessed to be like x, a large x looks safest.
        return [params["x"] * (params["y"] - 5) - 0.5]

    study = run(QPOTSSampler, objective, 9, known_constraints=known)
    assert [t.state for t in study.trials] == [TrialState.PRUNED] + [TrialState.COMPLETE] * 8
    assert all(known(trial.params)[0] <= 0 for trial in study.trials[1:])


def test_a_new_parameter_is_logged_once_unless_silenced(monkeypatch):
    for warn, expected in [(True, 1), (False, 0)]:
        messages = []
        monkeypatch.setattr(optuna.logging.get_logger("optuna.mobo"), "warning", messages.append)
        study = run(QPOTSSampler, bowls, 7, warn_independent_sampling=warn)
        for trial in study.trials[:3]:  # At the same points, no condition can explain the change.
            study.enqueue_trial(trial.params)
        with pytest.warns(MOBOWarning, match="seems to have changed"):
            study.optimize(lambda t: (bowls(t)[0], t.suggest_float("z", 0, 1)), n_trials=3)
        assert len(messages) == expected


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (QPOTSSampler, "seed", -1),
        (QPOTSSampler, "seed", 0.5),
        (QPOTSSampler, "n_startup_trials", -1),
        (QPOTSSampler, "independent_sampler", "random"),
        (QPOTSSampler, "deterministic_objective", "yes"),
        (QPOTSSampler, "constraints_func", [0]),
        (QPOTSSampler, "known_constraints", 3),
        (QPOTSSampler, "device", "cuda:99"),
        (QPOTSSampler, "device", "abacus"),
        (QPOTSSampler, "device", "meta"),
        (QPOTSSampler, "kernel", gpytorch.kernels.RBFKernel()),
        (QPOTSSampler, "selection", "best"),
        (QPOTSSampler, "paths", "exact"),
        (QPOTSSampler, "batch_size", 0),
        (QPOTSSampler, "batch_size", 10**6),
        (QPOTSSampler, "reference_point", [1, math.nan]),
        (QPOTSSampler, "reference_point", 1.0),
        (PESMOSampler, "n_pareto_samples", 0),
        (PESMOSampler, "n_pareto_points", 10**6),
        (PESMOSampler, "hyperparameters", "mcmc"),
        (PPESMOCSampler, "batch_size", 65),
        (MESMOCPlusSampler, "log_variance", "no"),
    ],
)
def test_a_bad_argument_is_named(kind, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        kind(**{name: value})


@pytest.mark.parametrize(
    ("name", "value", "finished"),
    [
        ("reference_point", [1, 1, 1], 0),
        ("constraints_func", lambda trial: [math.nan], 1),
        ("constraints_func", lambda trial: 1.0, 1),
        ("known_constraints", lambda params: [1.0], 0),
        ("known_constraints", lambda params: [params["x"] + params["y"] + 1], 0),
        ("known_constraints", lambda params: [params["typo"] - 2], 1),
        ("kernel", lambda d: "matern", 6),
    ],
)
def test_a_mistake_found_later_is_named_promptly_and_loses_nothing(name, value, finished):
    study = new_study(QPOTSSampler, **{name: value})
    with pytest.raises((TypeError, ValueError), match=name):
        study.optimize(bowls, n_trials=10)
    assert sum(trial.values is not None for trial in study.trials) == finished


@pytest.mark.parametrize(
    ("objective", "n_objectives", "word"),
    [
        (lambda t: [t.suggest_float("x", 0, 1)] * 25, 25, "objectives"),
        (lambda t: sum(t.suggest_float(f"x{i}", 0, 1) for i in range(201)), 1, "parameters"),
        (lambda t: t.suggest_categorical("c", range(1001)), 1, "inputs"),
        (
            lambda t: [t.set_constraint(str(i), 0) for i in range(64)] and sum(square(t)),
            1,
            "constr",
        ),
    ],
)
def test_a_study_past_the_limits_is_refused_within_two_trials(objective, n_objectives, word):
    with pytest.raises(ValueError, match=f"{word}.*at most"):
        run(QPOTSSampler, objective, 2, directions=["minimize"] * n_objectives)


def test_records_from_a_later_release_are_refused(monkeypatch):
    monkeypatch.setattr(records, "FORMAT", records.FORMAT + 1)
    study = run(QPOTSSampler, bowls, 2)
    study.ask(study.trials[0].distributions)
    monkeypatch.undo()
    with pytest.raises(ValueError, match="Upgrade optuna-mobo"):
        study.optimize(bowls, n_trials=1)
