"""The problems read their sources rightly, and their targets are the best that is possible."""

import json
import os
from dataclasses import replace

import moocore
import numpy as np
import pytest
import torch
from botorch.test_functions.multi_objective import Penicillin
from pymoo.problems import get_problem

from benchmarks import scores
from benchmarks.methods import METHODS
from benchmarks.problems import synthetic
from benchmarks.problems.base import sobol_points
from benchmarks.problems.catalogue import PROBLEMS
from benchmarks.problems.surrogates import n_weights
from benchmarks.runner import Budget, run
from benchmarks.targets import hypervolume, target_of, tuning_target

hpo_benchmarks = pytest.importorskip("hpo_benchmarks")
needs_yahpo = pytest.mark.skipif(not os.environ.get("YAHPO_DATA"), reason="YAHPO_DATA is not set")
CIFAR10 = "NASBench201/cifar10/val_acc+latency"
RNG = np.random.default_rng(0)


def random_trials(name, n):
    return run(name, METHODS["Random"], Budget(n), seed=0).trials


def test_fast_penicillin_equals_botorch():
    points = sobol_points(PROBLEMS["penicillin"].space, 8, seed=0)
    inputs = torch.tensor([list(point.values()) for point in points], dtype=torch.float64)
    expected = Penicillin().evaluate_true(inputs)
    np.testing.assert_allclose(PROBLEMS["penicillin"].outputs(points), expected, rtol=1e-9)


@pytest.mark.parametrize("problem", synthetic.PROBLEMS.values(), ids=synthetic.PROBLEMS)
def test_random_points_reach_some_of_the_stored_hypervolume_and_no_more(problem):
    reference, best = target_of(problem)
    outputs = problem.outputs(sobol_points(problem.space, 2048, seed=0))
    values, constraints = np.hsplit(outputs, [problem.n_objectives])
    assert 0 < hypervolume(values[(constraints <= 0).all(axis=1)], reference) < best


def test_searched_hypervolume_matches_the_analytic_front_within_the_floor():
    front = moocore.filter_dominated(get_problem("zdt3").pareto_front(10_000))
    reference, best = target_of(PROBLEMS["zdt3"])
    assert best == pytest.approx(hypervolume(front, reference), rel=scores.REGRET_FLOOR)


def test_a_trial_sees_one_of_the_packages_repeats_and_the_truth_is_their_mean():
    package = hpo_benchmarks.NASBench201("cifar10", seed=0, metric_names=["val_acc", "latency"])
    for trial in random_trials(CIFAR10, 5):
        draws = [package(trial.params) for _ in range(60)]
        repeats = {(1 - draw["val_acc"] / 100, draw["latency"]) for draw in draws}
        assert tuple(trial.observed.values) in repeats
        assert trial.truth.values == pytest.approx(np.mean(list(repeats), axis=0))


def test_the_reference_error_is_twice_that_past_the_front_or_twice_the_median_error():
    front = np.array([[1.0, 30.0], [11.0, 10.0]])
    for median, expected in [(50.0, 12.0), (5.0, 5.0)]:
        target = tuning_target(front, np.array([[median, 99.0]]))
        assert target.reference_point == pytest.approx([expected + np.log10(2), 32.0])


def test_weights_are_those_of_a_funnel():
    layers = [(216, 110), (110, 60), (60, 10)]
    expected = sum(inputs * outputs + outputs for inputs, outputs in layers)
    assert n_weights("167152", {"max_units": 110, "num_layers": 2}) == expected


@needs_yahpo
def test_conditional_parameters_are_asked_for_only_in_their_branch():
    name = "iaml_super/1489/mmce+rammodel"
    trials = random_trials(name, 200)
    for params in (trial.params for trial in trials):
        assert {name.split(".")[0] for name in params} == {"learner", params["learner"]}
        assert ("xgboost.rate_drop" in params) == (params.get("xgboost.booster") == "dart")
    space = PROBLEMS[name].location / "iaml_super" / "config_space.json"
    declared = {entry["name"] for entry in json.loads(space.read_text())["hyperparameters"]}
    assert set().union(*(trial.params for trial in trials)) == declared - {"task_id", "trainsize"}


@pytest.fixture
def curves(tmp_path, monkeypatch):
    def written(*rows):
        header = "corpus,bpe,layers,embed,hidden,lr,perplexities"
        (tmp_path / "curves.csv").write_text("\n".join([header, *rows]))
        return replace(PROBLEMS["nmt-curves-so-en"])

    monkeypatch.setenv("NMT_DATA", str(tmp_path))
    return written


def test_a_transformers_curve_is_its_best_so_far_and_a_hole_fails(curves):
    problem = curves("so-en,1,1,2,4,0.1,9 5 7", "so-en,1,1,2,4,0.1,8 7", "ru-en,2,1,2,4,0.1,1")
    params = {"bpe": 1, "layers": 1, "embed": 2, "hidden": 4, "lr": 0.1}
    trainings = [problem.train(params, RNG) for _ in range(30)]
    assert {tuple(row[0] for row in training.curve) for training in trainings} == {
        (9, 5, 5),
        (8, 7),
    }
    assert problem.truth(params).values == [6, 3 * 1000 * 2 + 12 * 2 * 2 + 4 * 2 * 4]
    assert problem.train(params | {"bpe": 2}, RNG) is None


@pytest.mark.parametrize(
    "row", ["so-en,1,1,2,4,0.1,", "so-en,1,1,2,4,0.1", "so-en,1,1", "so-en,a,1,2,4,0.1,3", ""]
)
def test_a_damaged_file_of_transformers_is_refused_by_name(curves, row):
    with pytest.raises(ValueError, match=r"curves\.csv"):
        curves(row).random_trainings()
