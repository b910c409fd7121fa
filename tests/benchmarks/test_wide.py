"""The wide benchmark's tasks read their sources rightly."""

import os

import numpy as np
import pytest

from benchmarks import cache
from benchmarks.methods import METHODS
from benchmarks.problems.wide import HELD_OUT, TASKS, TUNING
from benchmarks.runner import Budget, run
from benchmarks.wide.best_fronts import known
from benchmarks.wide.kinds import by_kind
from benchmarks.wide.runs import SEEDS, Regrets, TaskRuns, sampler_seed, source_of

needs_yahpo = pytest.mark.skipif(not os.environ.get("YAHPO_DATA"), reason="YAHPO_DATA is not set")
RNG = np.random.default_rng(0)
LINES = "size,kind,speed+,cost-", "10,a,8,4", "2,a,2,1", "2,b,1,16"


def test_48_tasks_are_for_tuning_and_37_others_are_held_out():
    assert (len(TUNING), len(HELD_OUT), len(TASKS)) == (48, 37, 85)
    assert [len(tasks) for tasks in by_kind(TUNING).values()] == [32, 7, 9]


def test_no_two_runs_share_a_sampler_seed():
    assert len({sampler_seed(task, seed) for task in TASKS for seed in SEEDS}) == 85 * len(SEEDS)


def test_a_source_is_a_tuning_task_with_the_same_objectives_on_other_data():
    pairs = {task: source for task in TUNING if (source := source_of(task))}
    assert pairs
    for task, source in pairs.items():
        same = [a == b for a, b in zip(task.split("/"), source.split("/"), strict=True)]
        assert same == [True, False, True]
        assert source in TUNING


def test_a_grid_offers_its_recorded_values_and_a_hole_fails_the_trial(grid):
    study = run(grid(*LINES), METHODS["Random"], Budget(60), seed=0).study()
    assert [direction.name for direction in study.directions] == ["MAXIMIZE", "MINIMIZE"]
    assert study.trials[0].distributions["size"].choices == (2, 10)
    seen = {(*trial.params.values(), trial.state.name): trial.values for trial in study.trials}
    assert seen == {
        (10, "a", "COMPLETE"): [8, 4],
        (2, "a", "COMPLETE"): [2, 1],
        (2, "b", "COMPLETE"): [1, 16],
        (10, "b", "FAIL"): None,
    }


def test_a_grids_accuracy_becomes_an_error(grid):
    task = TASKS[grid("size,accuracy+,cost-", "1,75,3")]
    assert (task.metric_names, task.maximised) == (["error", "cost"], [])
    assert task.train({"size": 1}, RNG).truth.values == [0.25, 3]


@pytest.mark.parametrize(
    "lines",
    [
        [],
        ["a,b+,c-"],
        ["a,b+,c-", "1,2"],
        ["a,b,c", "1,2,3"],
        ["a,b+,c-", "1,fast,3"],
        ["a,b+,c-", "1,nan,3"],
        ["a,b+,c-", "1,2,3", "1,4,5"],
    ],
)
def test_a_damaged_grid_is_refused_by_name(grid, lines):
    with pytest.raises(ValueError, match=r"moot_mysql\.csv is not laid out"):
        TASKS[grid(*lines)].random_trainings()


def test_a_run_is_scored_by_the_trials_that_it_had_at_each_checkpoint(grid):
    runs = TaskRuns([task := grid(*LINES)], "Random", Budget(60), seeds=range(8))
    for job in cache.missing(Regrets(runs).jobs()):
        job.compute()
    # In octaves, the front is (-3, 2) and (-1, 0), and the reference point (-0.8, 2.2).
    of_an_end = 1 - 0.2 * 2.2 / (2 * 0.2 * 2.2 - 0.2 * 0.2)
    firsts = [runs.job(task, seed).result().trials[0].params["kind"] for seed in runs.seeds]
    at_first = np.array([[of_an_end if kind == "a" else 1 for kind in firsts]])
    assert Regrets(runs, "log", [1]).values() == pytest.approx(at_first)
    assert Regrets(runs, "log", [1, 60]).values() == pytest.approx(np.sqrt(at_first * 0.01))


@needs_yahpo
def test_a_surrogates_best_front_is_repeatable_and_beats_fresh_random_settings():
    task = TASKS["rbv2_rpart/1063/acc+memory"]
    front = known(task.name).front
    np.testing.assert_array_equal(front, known(task.name).front)
    random = task.predict_in_cube(np.random.default_rng(1).random((200, task.n_parameters)))[:, :2]
    assert (front[None] <= random[:, None] * 1.01).all(axis=2).any(axis=1).all()


@needs_yahpo
@pytest.mark.parametrize("name", by_kind(TUNING)["surrogate benchmarks"])
def test_a_surrogate_gives_positive_objectives(name):
    for trial in run(name, METHODS["Random"], Budget(3), seed=0).trials:
        assert min(trial.truth.values) > 0
