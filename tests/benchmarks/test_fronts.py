"""The fronts benchmark is fair, scores what it says it scores, and resumes."""

from types import SimpleNamespace

import moocore
import numpy as np
import pytest
import torch
from botorch.test_functions.multi_objective import Penicillin
from optuna.samplers import RandomSampler, TPESampler
from pymoo.problems import get_problem

from benchmarks.fronts import records, scoring, summary, tables
from benchmarks.fronts.__main__ import write_report
from benchmarks.fronts.problem import Outcome, sobol_points
from benchmarks.fronts.records import Key, Record, Trial
from benchmarks.fronts.runner import rebuild_study, run
from benchmarks.fronts.synthetic import SYNTHETIC
from benchmarks.fronts.targets import Target, hypervolume, stored_target
from benchmarks.fronts.workers import Job


def noise_of(record):
    return np.array([np.hstack(t.observed) - np.hstack(t.truth) for t in record.trials])


def test_fast_penicillin_equals_botorch():
    points = sobol_points(SYNTHETIC["penicillin"].space, 8, seed=0)
    inputs = torch.tensor([list(point.values()) for point in points], dtype=torch.float64)
    expected = Penicillin().evaluate_true(inputs)
    np.testing.assert_allclose(SYNTHETIC["penicillin"].outputs(points), expected, rtol=1e-9)


@pytest.mark.parametrize("name", SYNTHETIC)
def test_random_points_reach_some_of_the_stored_hypervolume_and_no_more(name):
    problem, target = SYNTHETIC[name], stored_target(name)
    outputs = problem.outputs(sobol_points(problem.space, 2048, seed=0))
    values, constraints = np.hsplit(outputs, [problem.n_objectives])
    volume = hypervolume(values[(constraints <= 0).all(axis=1)], target.reference_point)
    assert 0 < volume < target.best_hypervolume


def test_searched_hypervolume_matches_the_analytic_front_within_the_floor():
    front = moocore.filter_dominated(get_problem("zdt3").pareto_front(10_000))
    reference_point, best = stored_target("zdt3")
    assert best == pytest.approx(hypervolume(front, reference_point), rel=scoring.GAP_FLOOR)


def test_samplers_share_start_up_trials_and_noise():
    one = run("bnh", RandomSampler(1), seed=3, noisy=True, n_trials=15)
    other = run("bnh", TPESampler(seed=2), seed=3, noisy=True, batch=4, n_trials=15)
    same = [a.params == b.params for a, b in zip(one.trials, other.trials, strict=True)]
    assert same == [True] * 10 + [False] * 5
    np.testing.assert_allclose(noise_of(one), noise_of(other), atol=1e-9)


def test_noise_is_a_tenth_of_each_outputs_spread():
    noise = noise_of(run("srn", RandomSampler(0), seed=0, noisy=True, n_trials=200))
    standard_error = 1 / np.sqrt(2 * len(noise))
    expected = 0.1 * SYNTHETIC["srn"].spread
    np.testing.assert_allclose(noise.std(axis=0), expected, rtol=4 * standard_error)


def test_observed_front_is_optunas_best_trials():
    record = run("srn", RandomSampler(0), seed=0, noisy=True)
    best = [record.trials[trial.number].truth for trial in rebuild_study(record).best_trials]
    assert len(best) > 1
    assert scoring.observed_front(record.trials) == best


def test_gap_is_that_of_the_truth_at_the_points_that_looked_best():
    lucky = Trial({}, Outcome([0.0, 0.1], [-1.0]), Outcome([0.5, 0.5], [-1.0]), 0.0)
    unlucky = Trial({}, Outcome([0.9, 0.9], [-1.0]), Outcome([0.0, 0.0], [-1.0]), 0.0)
    infeasible = Trial({}, Outcome([0.1, 0.0], [-1.0]), Outcome([0.1, 0.1], [1.0]), 0.0)
    record = Record("unit square", [unlucky, lucky, infeasible], recommended=[])
    score = scoring.score(record, Target([1.0, 1.0], 1.0))
    assert score.curve.tolist() == [scoring.GAP_FLOOR, 0.75, 0.75]
    assert score.recommended == 1


def test_a_real_task_is_scored_against_the_pooled_front():
    def single(error):
        outcome = Outcome([error, 5.0], [])
        return Record("mnist", [Trial({}, outcome, outcome, 0.0)])

    best, worse = (Key("mnist", "noiseless", method, 0) for method in ("gp", "tpe"))
    scores = scoring.score_all({best: single(0.1), worse: single(0.3)})
    assert scores[best].observed == scoring.GAP_FLOOR
    assert scores[worse].observed == pytest.approx(0.5)


def test_overall_interval_has_the_width_that_theory_gives():
    logs = np.random.default_rng(0).normal(size=(20, 5))
    ratio, (low, high) = summary.overall([dict(enumerate(np.exp(row))) for row in logs])
    standard_error = np.sqrt(logs.var(axis=1, ddof=1).mean() / logs.size)
    assert np.log(ratio) == pytest.approx(logs.mean())
    assert np.log(high / low) == pytest.approx(2 * 1.96 * standard_error, rel=0.05)


def test_ratios_use_only_the_seeds_that_both_methods_have():
    gaps = {("qpots", 0): 0.1, ("qpots", 1): 0.9, ("gp", 0): 0.2}
    scores = {
        Key("bnh", "noiseless", *which): scoring.Score(np.array([gap]), None, 1.0)
        for which, gap in gaps.items()
    }
    assert "| **Overall** | **0.50** |" in tables.markdown(scores)


def test_recommend_sees_the_noisy_trials_and_is_scored_on_the_truth(tmp_path, monkeypatch):
    def recommend(study, n_points):
        return [SimpleNamespace(params=trial.params) for trial in study.best_trials]

    monkeypatch.setattr("optuna_mobo.recommend", recommend, raising=False)
    key = Key("srn", "noisy", "random", 0)
    Job(tmp_path, key)()
    record = records.load(tmp_path, key)
    assert record.recommended == scoring.observed_front(record.trials)


def test_a_cached_run_is_kept_until_it_is_rerun_and_is_reported(tmp_path):
    key = Key("bnh", "noiseless", "gp", 0)
    planted = run("bnh", RandomSampler(0), seed=0)
    records.save(tmp_path, key, planted)
    Job(tmp_path, key, recommend=False)()
    assert records.load_all(tmp_path) == {key: planted}
    assert not Job(tmp_path, key, recommend=False, rerun=True).is_done()
    assert not Job(tmp_path, key, recommend=True).is_done()

    write_report(tmp_path)
    row = f"| bnh | {scoring.observed_gap('bnh', planted):.3g} |"
    assert row in (tmp_path / "fronts.md").read_text()
    assert {path.stem for path in tmp_path.glob("*.png")} == {"headline", "curves-noiseless"}


def test_infeasible_recommendations_are_counted():
    trial = Trial({}, Outcome([0.5, 0.5], [-1.0]), Outcome([0.5, 0.5], [-1.0]), 0.0)
    points = [Outcome([1.0, 1.0], [slack]) for slack in (-1.0, 0.0, 0.1)]
    scores = scoring.score_all({Key("tnk", "noisy", "qpots", 0): Record("tnk", [trial], points)})
    assert "| tnk | 1 of 3 |" in tables.markdown(scores)
