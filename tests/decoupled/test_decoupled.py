"""Decoupled evaluation: what is called, what is stored, and what survives."""

import math
import signal
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import optuna
import pytest
from optuna.trial import TrialState

from optuna_mobo import (
    DecoupledOptimizer,
    MESMOCPlusSampler,
    MOBOWarning,
    PESMOSampler,
    QPOTSSampler,
    fit_model,
    optimize_decoupled,
    recommend,
)
from optuna_mobo._study.records import read_evaluations
from tests.studies import bowls, bowls_at, new_study, recommendation_error, square


def suggest(trial):
    return dict(zip("xy", square(trial), strict=True))


def left(params):
    return bowls_at(**params)[0]


def right(params):
    return bowls_at(**params)[1]


def wall(params):
    return 0.4 - params["x"]


OBJECTIVES, CONSTRAINTS = {"left": left, "right": right}, {"wall": wall}
EQUAL = {"left": 1, "right": 1, "wall": 1}
both_samplers = pytest.mark.parametrize("kind", [PESMOSampler, MESMOCPlusSampler])


def calls(study):
    return [call for trial in study.trials for call in read_evaluations(trial)]


def in_state(study, state):
    return study.get_trials(states=[state])


def assert_truthful(study):
    for trial in in_state(study, TrialState.COMPLETE):
        assert trial.values == [left(trial.params), right(trial.params)]
        assert trial.constraints == {"wall": wall(trial.params)}
    for trial in in_state(study, TrialState.PRUNED):
        ((name, value),) = trial.user_attrs.items()
        assert value == (OBJECTIVES | CONSTRAINTS)[name](trial.params)
        assert trial.values is None


@pytest.fixture(scope="module", params=[PESMOSampler, MESMOCPlusSampler])
def finished(request):
    study = new_study(request.param, n_startup_trials=4)
    optimize_decoupled(study, suggest, OBJECTIVES, CONSTRAINTS, costs=EQUAL, n_evaluations=45)
    return study


def test_only_measured_numbers_are_stored(finished):
    assert_truthful(finished)
    assert len(in_state(finished, TrialState.PRUNED)) == 24
    assert 39 <= len(calls(finished)) <= 45


def test_a_run_ends_by_measuring_the_recommended_front(finished):
    last = finished.trials[-3:]
    assert {trial.number for trial in last} <= {trial.number for trial in finished.best_trials}
    before = optuna.create_study(directions=finished.directions)
    before.add_trials(finished.trials[:-3])
    recommended = [point.params["x"] for point in recommend(before, n_points=3)]
    assert [trial.params["x"] for trial in last] == pytest.approx(recommended)
    assert len(set(recommended)) == 3
    assert all(abs(trial.params["y"] - 0.5) < 0.08 for trial in last)


def test_partial_evaluations_are_used_by_models_and_by_every_sampler(finished, kind):
    pooled = (model := fit_model(finished))._history.pooled
    assert model._problem.model.posterior.data.seen.sum() == (~np.isnan(pooled.y)).sum()
    assert pooled.errors.n_replicates[~np.isnan(pooled.y)].sum() == len(calls(finished))
    partial = optuna.create_study(directions=finished.directions, sampler=kind(n_startup_trials=5))
    partial.add_trials(finished.trials[:-3])  # Only four trials are complete.
    partial.optimize(bowls, n_trials=1)
    assert partial.sampler._builder.last_fit is not None
    assert recommendation_error(partial) < 0.08


@pytest.mark.slow
@both_samplers
@pytest.mark.search
def test_hard_objectives_get_more_evaluations_than_linear_ones(kind):
    objectives = {
        "hard": lambda p: math.sin(7 * p["x"]) * math.cos(5 * p["y"]),
        "linear": lambda p: p["x"] + 0.5 * p["y"],
        "harder": lambda p: math.cos(9 * p["x"] * p["y"] + 3 * p["y"]),
        "linear too": lambda p: p["y"] - p["x"],
    }
    costs, chosen = dict.fromkeys(objectives, 1), Counter()
    for seed in range(3):
        study = new_study(kind, directions=["minimize"] * 4, seed=seed)
        optimize_decoupled(study, suggest, objectives, costs=costs, n_evaluations=55)
        chosen.update(name for t in in_state(study, TrialState.PRUNED) for name in t.user_attrs)
    assert min(chosen["hard"], chosen["harder"]) > 2 * max(chosen["linear"], chosen["linear too"])


@both_samplers
@pytest.mark.parametrize(
    ("ripple", "margin", "is_in_doubt"), [(1, 1.5, True), (1, 20, False), (0, 0.1, False)]
)
def test_a_constraint_in_doubt_is_called_although_it_gives_no_information(
    kind, monkeypatch, ripple, margin, is_in_doubt
):
    def constraint(params):
        return ripple * math.sin(1e4 * params["x"]) + 0.1 * params["y"] - margin

    def without_constraints(self, problem, fronts, terms_of=kind._terms):
        terms = terms_of(self, problem, fronts)
        return lambda x: terms(x) * problem.model.tensor(np.array([[1.0], [1.0], [0.0]]))

    monkeypatch.setattr(kind, "_terms", without_constraints)
    study = new_study(kind, n_startup_trials=8)
    constraints = {"wall": constraint}
    optimize_decoupled(study, suggest, OBJECTIVES, constraints, costs=EQUAL, n_evaluations=45)
    n_calls = sum("wall" in trial.user_attrs for trial in in_state(study, TrialState.PRUNED))
    assert n_calls in ((3, 4) if is_in_doubt else (0,))  # An equal share is four calls of twelve.


@pytest.mark.slow
@both_samplers
def test_a_free_black_box_neither_starves_the_others_nor_fills_the_storage(kind):
    rng = np.random.default_rng(0)
    objectives = {"left": left, "right": lambda params: right(params) + rng.normal(0, 0.05)}
    study = new_study(kind)
    optimize_decoupled(study, suggest, objectives, costs={"left": 1, "right": 0}, max_cost=14)
    count = Counter(call.black_box for call in calls(study))
    assert 12 <= count["left"] <= 14
    assert count["right"] <= 3 * count["left"]


def test_costs_are_timed_when_not_given_and_max_cost_holds():
    def slow(params):
        time.sleep(0.05)
        return left(params)

    study = new_study(MESMOCPlusSampler, n_startup_trials=3)
    optimize_decoupled(study, suggest, {"left": slow, "right": right}, max_cost=0.5)
    slow_costs = [call.cost for call in calls(study) if call.black_box == "left"]
    assert min(slow_costs) >= 0.05
    assert sum(slow_costs[:-1]) <= 0.5  # How long the last call takes cannot be known.


def test_a_timeout_ends_the_run():
    study = new_study(MESMOCPlusSampler)
    optimize_decoupled(study, suggest, OBJECTIVES, timeout=2)
    assert in_state(study, TrialState.COMPLETE)
    assert not in_state(study, TrialState.RUNNING) + in_state(study, TrialState.WAITING)


def test_one_function_with_several_outputs_is_called_once_for_all():
    seen = []

    def pair(params):
        seen.append(params)
        return {"left": left(params), "wall": wall(params)}

    study = new_study(MESMOCPlusSampler, n_startup_trials=3)
    optimize_decoupled(
        study, suggest, {"left": pair, "right": right}, {"wall": pair}, n_evaluations=16
    )
    together = [call for call in calls(study) if call.black_box == "left+wall"]
    assert len(together) == len(seen) > 3
    assert all(call.objectives and call.constraints for call in together)


def test_a_maximised_objective_keeps_its_sign():
    study = new_study(MESMOCPlusSampler, directions=["minimize", "maximize"])
    objectives = {"left": left, "right": lambda params: -right(params)}
    optimize_decoupled(study, suggest, objectives, costs={"left": 1, "right": 1}, n_evaluations=30)
    assert recommendation_error(study) < 0.08


def test_threads_evaluate_in_parallel():
    meeting = threading.Barrier(2, timeout=30)

    def meets(function):  # Calls can only finish two at a time.
        return lambda params: (meeting.wait(), function(params))[1]

    study = new_study(MESMOCPlusSampler, n_startup_trials=3)
    objectives = {name: meets(function) for name, function in OBJECTIVES.items()}
    with ThreadPoolExecutor(2) as pool:
        costs = dict.fromkeys(objectives, 1)
        optimize_decoupled(study, suggest, objectives, costs=costs, n_evaluations=16, executor=pool)
    assert len(in_state(study, TrialState.PRUNED)) >= 4


@pytest.mark.slow
def test_processes_evaluate_too():
    study = new_study(MESMOCPlusSampler, n_startup_trials=3)
    with ProcessPoolExecutor(2, mp_context=get_context("spawn")) as pool:
        optimize_decoupled(study, suggest, OBJECTIVES, CONSTRAINTS, n_evaluations=24, executor=pool)
    assert_truthful(study)
    assert in_state(study, TrialState.PRUNED)


def failing_on_call(n, outcome):
    count = iter(range(1, 10**6))

    def function(params):
        if next(count) != n:
            return right(params)
        if isinstance(outcome, type):
            raise outcome
        return outcome

    return {"left": left, "right": function}


@pytest.mark.parametrize(
    ("outcome", "state"),
    [
        (OSError, TrialState.FAIL),
        (math.nan, TrialState.FAIL),
        (optuna.TrialPruned, TrialState.PRUNED),
    ],
)
def test_a_caught_failure_ends_its_trial_and_not_the_run(outcome, state):
    study = new_study(PESMOSampler)
    optimize_decoupled(study, suggest, failing_on_call(2, outcome), n_evaluations=8, catch=OSError)
    assert [trial.state for trial in study.trials[1:3]] == [state, TrialState.COMPLETE]
    assert study.trials[1].user_attrs == {"left": left(study.trials[1].params)}


@pytest.mark.parametrize(
    ("outcome", "raised"),
    [(OSError, OSError), (KeyboardInterrupt, KeyboardInterrupt), ("a", TypeError)],
)
def test_an_uncaught_failure_is_raised_and_nothing_is_lost(outcome, raised):
    study = new_study(PESMOSampler)
    with pytest.raises(raised):
        optimize_decoupled(study, suggest, failing_on_call(2, outcome), n_evaluations=8)
    assert [trial.state for trial in study.trials] == [TrialState.COMPLETE, TrialState.FAIL]
    assert "left" in study.trials[1].user_attrs


def test_ask_and_tell_work_from_different_optimizers():
    study = new_study(PESMOSampler, n_startup_trials=4)

    def optimizer():
        return DecoupledOptimizer(study, suggest, ["left", "right"], ["wall"], costs=EQUAL)

    for _ in range(5):
        for request in [optimizer().ask(), optimizer().ask()]:
            for name in request.outputs:
                assert study.trials[request.trial_number].state == TrialState.RUNNING
                value = (OBJECTIVES | CONSTRAINTS)[name](request.params)
                optimizer().tell(request.trial_number, {name: value})
    assert_truthful(study)
    assert len(in_state(study, TrialState.PRUNED)) == 6

    request = optimizer().ask()
    with pytest.raises(ValueError, match="awaits"):
        optimizer().tell(request, {"other": 1.0})
    optimizer().fail(request)
    with pytest.raises(ValueError, match="not an open request"):
        optimizer().tell(request, {request.outputs[0]: 1.0})


def run_until_killed(storage, log, fatal_call):
    """Every call is logged as it returns; one of them sends its own process SIGKILL instead."""
    count = iter(range(1, 10**6))

    def logged(name, function):
        def call(params):
            if next(count) == fatal_call:
                signal.raise_signal(signal.SIGKILL)
            with Path(log).open("a") as file:
                print(name, repr(function(params)), file=file)
            return function(params)

        return call

    study = optuna.load_study(
        study_name="s", storage=storage, sampler=PESMOSampler(seed=0, n_startup_trials=4)
    )
    functions = [{n: logged(n, f) for n, f in each.items()} for each in (OBJECTIVES, CONSTRAINTS)]
    optimize_decoupled(study, suggest, *functions, costs=EQUAL, n_evaluations=60)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_a_killed_run_resumes_and_loses_no_finished_evaluation(tmp_path):
    storage, log = f"sqlite:///{tmp_path}/study.db", tmp_path / "calls"
    sampler = PESMOSampler(seed=0, n_startup_trials=4)
    study = optuna.create_study(
        study_name="s", storage=storage, directions=["minimize"] * 2, sampler=sampler
    )
    for fatal_call in (6, 14):  # Within a whole trial, then among the partial ones.
        call = f"run_until_killed({storage!r}, {str(log)!r}, {fatal_call})"
        script = f"from tests.decoupled.test_decoupled import *; {call}"
        child = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[2])
        assert child.returncode == -signal.SIGKILL

    values = [(c.black_box, *c.objectives.values(), *c.constraints.values()) for c in calls(study)]
    assert sorted(f"{name} {value!r}" for name, value in values) == sorted(
        log.read_text().splitlines()
    )
    assert fit_model(study)._problem.model.posterior.data.seen.sum() == 5 + 13
    before = len(study.trials)
    optimize_decoupled(study, suggest, OBJECTIVES, CONSTRAINTS, costs=EQUAL, n_evaluations=20)
    assert study.trials[before].state == TrialState.PRUNED  # No second start-up.
    assert_truthful(study)
    assert recommendation_error(study) < 0.08


def test_another_sampler_is_refused():
    with pytest.raises(TypeError, match=r"PESMOSampler or MESMOCPlusSampler, not QPOTSSampler"):
        optimize_decoupled(new_study(QPOTSSampler), suggest, OBJECTIVES)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("objectives", {"left": left}),
        ("objectives", [left, right]),
        ("constraints", {"left": wall}),
        ("costs", {"left": 1}),
        ("costs", {"left": 1, "right": -1}),
        ("costs", {"left": 1, "right": 1, "typo": 1}),
        ("n_evaluations", -1),
        ("max_cost", math.nan),
        ("executor", "threads"),
        ("catch", "OSError"),
    ],
)
def test_a_bad_argument_is_named_before_any_trial(name, value):
    study = new_study(PESMOSampler)
    with pytest.raises((TypeError, ValueError), match=name):
        optimize_decoupled(study, suggest, **{"objectives": OBJECTIVES, name: value})
    assert not study.trials


def test_resuming_with_the_objectives_swapped_is_refused(finished):
    with pytest.raises(ValueError, match="that order"):
        optimize_decoupled(finished, suggest, {"right": right, "left": left})


def test_a_budget_too_small_to_start_is_reported():
    with pytest.warns(MOBOWarning, match="too small"):
        optimize_decoupled(new_study(PESMOSampler), suggest, OBJECTIVES, n_evaluations=1)
