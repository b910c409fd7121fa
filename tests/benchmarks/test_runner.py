"""The runner is fair, and its clock counts what it says."""

import numpy as np
import pytest

from benchmarks import runner, scores
from benchmarks.methods import METHODS
from benchmarks.problems.base import Outcome, Problem, Training
from benchmarks.problems.catalogue import PROBLEMS
from benchmarks.rules import ParetoHalving
from benchmarks.runner import Budget, Trial, run

CIFAR10 = "NASBench201/cifar10/val_acc+latency"
RANDOM, TPE = METHODS["Random"], METHODS["TPE"]


class Stairs(Problem):
    """Trial n takes ``seconds[n]``, in four steps. It fails if that is ``None``."""

    name, metric_names, maximised = "stairs", ("score", "size"), (0,)

    def __init__(self, *seconds):
        self.seconds, self.n_finished_at_start = seconds, []

    def suggest(self, trial):
        self.n_finished_at_start.append(sum(t.state.is_finished() for t in trial.study.trials))
        return {"x": trial.suggest_float("x", 0, 1), "number": trial.number}

    def train(self, params, rng):
        if (seconds := self.seconds[params["number"] % len(self.seconds)]) is None:
            return None
        curve = [[-step - params["x"], params["x"]] for step in range(4)]
        return Training(Outcome(curve[-1]), Outcome(curve[-1]), [seconds / 4] * 4, curve)


class StopsOddTrials:
    def __call__(self, trial, values, step, last):
        return step == (1 if trial.number % 2 else last)


@pytest.fixture
def on(monkeypatch):
    def run_on(problem, budget, method=RANDOM, mean=1.0):
        monkeypatch.setattr(runner, "problem_of", lambda name, seed: problem)
        return run("stairs", method, budget, 0, mean)

    return run_on


def noise_of(record):
    return np.array([np.hstack(t.observed) - np.hstack(t.truth) for t in record.trials])


def test_workers_overlap_on_the_clock_and_a_trial_that_ends_late_does_not_count(on):
    problem = Stairs(8, 2, 2, 2, 100)
    record = on(problem, Budget(10, "seconds", workers=2), mean=2.0)  # Ten seconds each.
    assert [(t.params["number"], t.spent) for t in record.trials] == [
        *((1, 2), (2, 4), (3, 6), (0, 8))
    ]
    assert problem.n_finished_at_start == [0, 0, 1, 2, 3, 4]
    assert [t.params["number"] for t in record.until(6)] == [1, 2, 3]


def test_workers_that_count_trials_form_batches(on):
    problem = Stairs(1, 5)
    assert len(on(problem, Budget(7, workers=3)).trials) == 7
    assert problem.n_finished_at_start == [0, 0, 0, 3, 3, 3, 6]


def test_a_stopped_trial_pays_for_its_steps_alone_and_is_not_scored(on):
    method = RANDOM._replace(rule=f"{__name__}:StopsOddTrials")
    record = on(Stairs(1), Budget(3, "steps"), method, mean=4.0)
    assert [(t.spent, t.observed is None) for t in record.trials] == [
        *((1, False), (1.5, True), (2.5, False), (3, True))
    ]
    assert [t.state.name for t in record.study().trials] == ["COMPLETE", "PRUNED"] * 2


def test_a_hole_fails_and_a_maximised_objective_has_its_own_sign(on):
    study = on(Stairs(None, 1), Budget(2)).study()
    assert [t.state.name for t in study.trials] == ["FAIL", "COMPLETE"]
    assert (study.directions[0].name, study.trials[1].values[0] >= 3) == ("MAXIMIZE", True)


def test_samplers_share_start_up_trials_and_noise():
    one, other = (
        run("bnh, noisy", m, Budget(15, workers=n), 3) for m, n in [(RANDOM, 1), (TPE, 4)]
    )
    same = [a.params == b.params for a, b in zip(one.trials, other.trials, strict=True)]
    assert same == [True] * 10 + [False] * 5
    np.testing.assert_allclose(noise_of(one), noise_of(other), atol=1e-9)


def test_a_decoupled_run_has_the_same_start_and_spends_the_same():
    coupled, split = (
        run("gp-3d", METHODS[m], Budget(11), 1) for m in ("Random", "MESMOC+, decoupled")
    )
    assert [t.values for t in split.study().trials[:10]] == [
        t.observed.values for t in coupled.trials[:10]
    ]
    assert [t.spent for t in split.trials[9:]] == [10, 10.5, 11]


def test_noise_is_a_tenth_of_each_outputs_spread():
    noise = noise_of(run("srn, noisy", RANDOM, Budget(200), seed=0))
    standard_error = 1 / np.sqrt(2 * len(noise))
    expected = 0.1 * PROBLEMS["srn"].spread
    np.testing.assert_allclose(noise.std(axis=0), expected, rtol=4 * standard_error)


def test_a_longer_run_begins_with_the_shorter_one():
    short, long = (run(CIFAR10, TPE, Budget(n), seed=1) for n in (14, 20))
    assert [t.observed for t in short.trials] == [t.observed for t in long.until(14)]


def test_the_observed_front_is_optunas_best_trials():
    record = run("srn, noisy", RANDOM, Budget(60), seed=0)
    best = [record.trials[trial.number].truth for trial in record.study().best_trials]
    assert len(best) > 1
    assert scores.observed_front(record.trials) == best


def test_the_regret_is_that_of_the_truth_at_the_points_that_looked_best():
    trials = [
        Trial({}, Outcome(seen, [-1]), Outcome(truth, [slack]), 1, [], 0, 0)
        for seen, truth, slack in [
            ([0.9, 0.9], [0.0, 0.0], -1),
            ([0.0, 0.1], [0.5, 0.5], -1),
            ([0.1, 0.0], [0.1, 0.1], 1),
        ]
    ]
    front = scores.observed_front(trials)
    assert scores.regret(front, PROBLEMS["bnh"], scores.Target([1.0, 1.0], 1.0)) == 0.75


@pytest.mark.parametrize(("method", "sign"), [("qPOTS, warm", 1), ("qPOTS, reversed", -1)])
def test_a_warm_start_begins_at_an_end_of_its_source(method, sign):
    source = run(CIFAR10, RANDOM, Budget(15), seed=1)
    (first,) = run(CIFAR10, METHODS[method], Budget(1), 0, source=source).trials
    values = sign * np.array([trial.observed.values for trial in source.trials])
    assert not (values < values[[t.params for t in source.trials].index(first.params)]).all(1).any()


def test_halving_keeps_trade_offs_and_stops_dominated_trials_at_rungs_only():
    stops, points = ParetoHalving(), [[1, 5], [5, 1], [6, 6], [3, 3]]
    assert [stops(None, point, 1, 51) for point in points] == [False, False, True, False]
    assert not stops(None, points[2], 2, 51)
