"""The rivals' formulas against independent routes, and the bookkeeping of the experiments."""

import itertools
from collections import Counter

import moocore
import numpy as np
import pytest
from scipy import stats

from benchmarks.fronts.problem import Outcome
from benchmarks.fronts.targets import hypervolume
from benchmarks.papers import __main__ as command
from benchmarks.papers import report, rivals, search
from benchmarks.papers.experiments import FAMILIES, METHODS
from benchmarks.papers.runner import Result, run
from optuna_mobo._space.axes import Numeric
from optuna_mobo._space.domain import Domain


def test_smsegos_gain_is_the_gain_in_hypervolume_and_negative_behind_the_front():
    front, reference = np.array([[0.1, 0.8, 0.5], [0.6, 0.2, 0.4], [0.5, 0.6, 0.1]]), np.ones(3)
    values = np.array([[0.3, 0.3, 0.3], [0.05, 0.9, 0.9], [0.7, 0.7, 0.7], [0.9, 0.9, 0.9]])
    gain = rivals.optimistic_gain(front, reference)(values)
    with_each = [moocore.hypervolume(np.vstack([front, v]), ref=reference) for v in values[:2]]
    np.testing.assert_allclose(gain[:2] + moocore.hypervolume(front, ref=reference), with_each)
    assert 0 > gain[2] > gain[3]


def test_sur_counts_only_points_that_the_front_leaves_open():
    points, front = np.array([[1, 4], [2, 2], [4, 4], [5, 1]]), np.array([[3, 3]])
    assert rivals.newly_dominated(np.array([[0, 0], [1, 2], [6, 6]]), points, front).tolist() == [
        3,
        2,
        0,
    ]


@pytest.mark.parametrize("a", [-3.0, 0.0, 2.0])
def test_mesmocs_term_is_the_entropy_that_truncation_removes(a):
    lost = stats.norm.entropy() - stats.truncnorm(-a, 30).entropy()
    assert rivals.truncation_gain(np.array(a)) == pytest.approx(lost)


def test_an_infeasible_point_adds_nothing_and_voids_a_strict_score():
    points = [Outcome([0.5, 0.5], [0.0]), Outcome([0.0, 0.0], [0.1])]
    result = Result([], [], points, [1.0, 1.0], 0.5)
    assert report.gap_of(result, 1.0, strict=False) == 0.5
    assert report.gap_of(result, 1.0, strict=True) == 1.0


def test_the_search_finds_a_sliver_along_an_edge():
    def evaluate(x):
        on_edge = (x[:, 1:3] < 1e-9).all(1) & (x[:, 3] > 1 - 1e-9)
        return np.stack([x[:, 0], 1 - x[:, 0]], axis=1) - on_edge[:, None], np.zeros(len(x))

    _, front = search.pareto_set(evaluate, Domain((Numeric(0, 1),) * 4), np.zeros((0, 4)), 0)
    np.testing.assert_allclose(front.sum(1), -1)


def test_with_nothing_feasible_the_search_gives_the_closest_point():
    def evaluate(x):
        return x, 1 + np.abs(x - 0.3).sum(1)

    x, _ = search.pareto_set(evaluate, Domain((Numeric(0, 1),) * 2), np.zeros((0, 2)), 10)
    np.testing.assert_allclose(x, [[0.3, 0.3]], atol=0.01)


@pytest.mark.parametrize("draw", [0, 2])
def test_no_grid_beats_a_draws_best_hypervolume(draw):
    case, axis = FAMILIES["gp-4d-constrained"](draw), np.linspace(0, 1, 9)
    grid = (dict(zip(case.space, x, strict=True)) for x in itertools.product(axis, repeat=4))
    values = [point.values for point in map(case.evaluate, grid) if point.feasible]
    assert 0.8 < hypervolume(np.array(values), case.reference_point) / case.best_hypervolume < 1


def test_thinning_spends_no_point_beyond_the_reference():
    front = np.array([[0.0, 3.0], [0.1, 0.8], [0.11, 0.79], [0.6, 0.2], [2.0, 0.0]])
    best = max(itertools.combinations(front, 2), key=lambda two: hypervolume(np.array(two), [1, 1]))
    np.testing.assert_array_equal(front[search.thinned(front, np.ones(2), 2)], best)


def test_a_ratio_has_students_interval():
    ours, theirs = np.array([1.0, 2.0, 0.5, 3.0]), np.array([2.0, 3.0, 2.0, 3.5])
    low, high = np.exp(stats.ttest_rel(np.log(ours), np.log(theirs)).confidence_interval())
    expected = f"{stats.gmean(ours / theirs):.2f} ({low:.2f} to {high:.2f})"
    assert report.ratio(ours, theirs) == expected


def test_methods_share_their_start_and_noise_and_spend_the_same():
    case = FAMILIES["gp-3d"](1)
    coupled, decoupled = (run(case, METHODS[m], 11, 1).calls for m in ("random", "MESMOC+dec"))
    assert coupled[:20] == decoupled[:20]
    assert len(coupled) == len(decoupled) == 22
    assert 0.05 < np.std([value - case.black_boxes[i](x) for i, x, value in coupled]) < 0.2


def test_the_command_resumes(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("benchmarks.fronts.workers._set_up_worker", lambda: None)
    arguments = ["--results", str(tmp_path), "--jobs", "1", "--trials", "11", "--draws", "1"]
    arguments += ["--experiments", "pesmo-3d", "mesmoc-4d", "--without", "PESMO-dec", "MESMOC+dec"]
    assert command.main(arguments) == 0
    first = capsys.readouterr().out
    assert command.main(arguments) == 0
    second = capsys.readouterr().out
    assert "0 runs to do, 11 cached" in second
    assert first[first.index("##") :] == second[second.index("##") :]
    rows = Counter(line.split(" | ")[0] for line in second.splitlines())
    assert (rows["| SUR"], rows["| BMOO"], rows["| PESMO"], rows["| PESMO-dec"]) == (1, 1, 2, 0)


def test_the_command_can_take_the_noisy_draws_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("benchmarks.fronts.workers._set_up_worker", lambda: None)
    arguments = ["--results", str(tmp_path), "--jobs", "1", "--trials", "11", "--draws", "2"]
    arguments += ["--noisy", "--experiments", "dear-pesmo", "--without", "PESMO-dear"]
    assert command.main(arguments) == 0
    assert {path.name for path in tmp_path.rglob("*.json")} == {"PESMO.1.json", "PESMO.3.json"}
