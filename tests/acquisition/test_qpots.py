"""qPOTS's picks against the posterior samples that they came from."""

import numpy as np
import pytest
from gpytorch.kernels import RBFKernel
from moocore import hypervolume
from optuna.samplers import TPESampler
from pymoo.problems import get_problem

from optuna_mobo import QPOTSSampler
from optuna_mobo._models.surrogate import Surrogate
from tests.studies import bowls, grid_study, new_study, points, run, runs, square


@pytest.fixture
def samples(monkeypatch):
    """Each set of sample paths that was drawn, with all the points that it was evaluated at."""
    drawn, draw = [], Surrogate.sample_paths

    def recording(*arguments):
        paths, visited = draw(*arguments), []
        drawn.append((paths, visited))
        return lambda x: visited.append(x.reshape(-1, x.shape[-1])) or paths(x)

    monkeypatch.setattr(Surrogate, "sample_paths", recording)
    return drawn


def domination_margin(paths, pick, others):
    """Return the margin by which some feasible point of `others` dominates `pick`.

    It is the least over the samples, so it is zero or less if the pick is Pareto-optimal for one.
    """
    objectives, violation = paths(np.vstack([pick, others]))
    margins = (objectives[:, :1] - objectives).min(axis=-1)
    margins = np.where(violation == 0, margins, -np.inf).max(axis=1)
    return margins[violation[:, 0] == 0].min(initial=np.inf)


def constrained_bowls(trial):
    values = bowls(trial)
    trial.set_constraint("height", 0.6 - trial.params["y"])
    return values


@pytest.mark.parametrize(
    "options",
    [{}, {"batch_size": 4}, {"paths": "nystrom"}, {"kernel": lambda d: RBFKernel(ard_num_dims=d)}],
    ids=["default", "batch", "nystrom", "kernel"],
)
def test_every_pick_is_feasible_and_non_dominated_under_one_of_its_samples(options, samples):
    study, margins = grid_study(QPOTSSampler, constrained_bowls, 3, **options), []
    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 41)] * 2), axis=-1).reshape(-1, 2)
    for _ in range(4):
        study.optimize(constrained_bowls, n_trials=1)
        (paths, visited), pick = samples[-1], points(study.trials[-1:])
        if "batch_size" not in options:  # A batch's later picks evaluate further points.
            assert domination_margin(paths, pick, np.vstack(visited)) <= 2e-6
        margins.append(domination_margin(paths, pick, grid))
    assert np.median(margins) < 0.01  # In deviations of the data, against an exhaustive search.


def test_a_trial_is_still_suggested_when_no_sample_has_a_feasible_point(samples):
    def hopeless(trial):
        trial.set_constraint("never", 100 + square(trial)[0])
        return bowls(trial)

    study = grid_study(QPOTSSampler, hopeless, 4)
    study.optimize(hopeless, n_trials=1)
    ((paths, visited),) = samples
    assert (paths(np.vstack(visited))[1] > 0).all()
    assert len(np.unique(points(study.trials), axis=0)) == 17


def test_once_every_pareto_optimal_setting_has_been_tried_the_next_best_follows():
    def objective(trial):
        x = trial.suggest_int("x", 0, 19)
        return x, x

    study = new_study(QPOTSSampler, deterministic_objective=True)
    for x in (0, 1, 2, 4, 6, 9, 12, 15, 19):
        study.enqueue_trial({"x": x})
    study.optimize(objective, n_trials=20)
    assert sorted(trial.params["x"] for trial in study.trials) == list(range(20))


@pytest.mark.parametrize(("factor", "offset"), [(1000.0, 0.0), (1e-3, 0.0), (1.0, -7.0)])
def test_changing_an_objectives_unit_or_offset_changes_no_suggestion(kind, factor, offset):
    def picks(factor, offset):
        def objective(trial):
            first, second = bowls(trial)
            return factor * np.exp(5 * first) + offset, second

        return points(run(kind, objective, 8).trials)

    np.testing.assert_allclose(picks(factor, offset), picks(1.0, 0.0), atol=1e-4)


@pytest.mark.slow
@pytest.mark.search
def test_the_front_on_dtlz2_is_better_than_tpes():
    problem = get_problem("dtlz2", n_var=6, n_obj=3)

    def objective(trial):
        return problem.evaluate(
            np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(6)])
        ).tolist()

    def mean_hypervolume(kind, **options):
        studies = runs(kind, objective, 60, n_seeds=6, directions=["minimize"] * 3, **options)
        return np.mean([hypervolume([t.values for t in s.trials], ref=[1.1] * 3) for s in studies])

    assert mean_hypervolume(QPOTSSampler) > mean_hypervolume(TPESampler, n_startup_trials=10)
