"""The tuning benchmark reads its sources rightly, scores the mean of the repeats, and resumes."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from optuna.samplers import RandomSampler, TPESampler

from benchmarks.fronts.problem import Outcome
from benchmarks.fronts.scoring import GAP_FLOOR
from benchmarks.tuning import report, runner, yahpo
from benchmarks.tuning.__main__ import main
from benchmarks.tuning.catalogue import TASKS
from benchmarks.tuning.surrogates import n_weights
from benchmarks.tuning.targets import compute_target

hpo_benchmarks = pytest.importorskip("hpo_benchmarks")
needs_yahpo = pytest.mark.skipif(
    yahpo.FOLDER_VARIABLE not in os.environ, reason=f"{yahpo.FOLDER_VARIABLE} names no folder"
)


def test_a_trial_sees_one_of_the_packages_repeats_and_the_truth_is_their_mean():
    package = hpo_benchmarks.NASBench201("cifar10", seed=0, metric_names=["val_acc", "latency"])
    for trial in runner.run("cifar10", RandomSampler(0), seed=0, n_trials=5).trials:
        draws = [package(trial.params) for _ in range(60)]
        repeats = {(1 - draw["val_acc"] / 100, draw["latency"]) for draw in draws}
        assert tuple(trial.observed.values) in repeats
        assert trial.truth.values == pytest.approx(np.mean(list(repeats), axis=0))


def test_the_whole_table_leaves_no_gap_and_its_worse_half_leaves_all():
    values = TASKS["cifar10"].best_values()
    worse = values[values[:, 0] > np.median(values[:, 0])]
    for scale in ("log", "raw"):
        assert report.gap_of("cifar10", [Outcome(v, []) for v in values], scale) == GAP_FLOOR
        assert report.gap_of("cifar10", [Outcome(v, []) for v in worse], scale) == 1


def test_the_reference_is_past_the_front_but_not_past_the_median_error():
    front = np.array([[1.0, 30.0], [11.0, 10.0]])
    for median, expected in [(50.0, 12.0), (5.0, 5.0)]:
        target = compute_target(front, np.array([[median, 99.0]]), np.asarray)
        assert target.reference_point == [expected, 32.0]


def test_a_longer_run_begins_with_the_shorter_one():
    short, long = (runner.run("cifar10", TPESampler(seed=1), 1, n) for n in (14, 20))
    assert [t.observed for t in short.trials] == [t.observed for t in long.trials[:14]]


def test_the_command_resumes_and_its_cache_rebuilds_the_study(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("benchmarks.fronts.workers._set_up_worker", lambda: None)
    command = f"--tasks cifar10 --methods tpe random --seeds 0 1 --jobs 1 --results {tmp_path}"
    for n_trials, n_to_do in [(12, 4), (14, 4), (13, 0)]:
        assert main([*command.split(), "--trials", str(n_trials)]) == 0
        assert f"{n_to_do} runs to do" in capsys.readouterr().out
    assert "Gap as a ratio to tpe's" in (tmp_path / "tuning.md").read_text()

    record = runner.load(tmp_path, "cifar10", "tpe", 1)
    study = runner.rebuild_study(record, 13)
    assert [t.values for t in study.trials] == [t.observed.values for t in record.trials[:13]]
    assert study.metric_names == ["error", "latency"]


def test_weights_are_those_of_a_funnel():
    layers = [(216, 110), (110, 60), (60, 10)]
    expected = sum(inputs * outputs + outputs for inputs, outputs in layers)
    assert n_weights("167152", {"max_units": 110, "num_layers": 2}) == expected


@needs_yahpo
def test_conditional_parameters_are_asked_for_only_in_their_branch():
    trials = runner.run("super-1489", RandomSampler(0), seed=0, n_trials=200).trials
    for params in (trial.params for trial in trials):
        assert {name.split(".")[0] for name in params} == {"learner", params["learner"]}
        assert ("xgboost.rate_drop" in params) == (params.get("xgboost.booster") == "dart")
    space = Path(os.environ[yahpo.FOLDER_VARIABLE], "iaml_super", "config_space.json")
    declared = {entry["name"] for entry in json.loads(space.read_text())["hyperparameters"]}
    assert set().union(*(trial.params for trial in trials)) == declared - {"task_id", "trainsize"}


@needs_yahpo
def test_a_learning_curve_ends_at_the_trials_value():
    trial = runner.run("lcbench-167152-time", RandomSampler(0), seed=0, n_trials=1).trials[0]
    curve = TASKS["lcbench-167152-time"].curve(trial.params)
    assert curve[-1] == pytest.approx(trial.truth.values, rel=1e-4)
    assert curve[0, 1] < curve[-1, 1] / 10
