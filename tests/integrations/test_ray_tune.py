"""Ray Tune's searcher, driven as Tune drives it, with no cluster."""

import runpy
from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples" / "ray_tune.py"


@pytest.fixture
def example():
    pytest.importorskip("ray.tune")
    return runpy.run_path(str(EXAMPLE))


def started(example):
    searcher = example["searcher"]()
    assert searcher.set_search_properties(None, None, example["SPACE"])
    return searcher


def drive(searcher, example, numbers):
    """Two trials at a time. Returns their points."""
    points = []
    for pair in np.reshape(numbers, (-1, 2)).astype(str):
        configs = [searcher.suggest(name) for name in pair]
        for name, config in zip(pair, configs, strict=True):
            searcher.on_trial_complete(name, example["trainable"](config))
        points += [(config["x"], config["y"]) for config in configs]
    return np.array(points)


def distance_to_pareto_set(points):
    """The set runs along the diagonal to (3, 3), and then along the edge to (5, 3)."""
    x, y = points.T
    return np.minimum(np.abs(x - y) / np.sqrt(2), np.hypot(np.minimum(x - 3, 0), y - 3))


def test_a_restored_searcher_carries_on_towards_the_front_of_both_metrics(example, tmp_path):
    first = started(example)
    before = drive(first, example, range(14))
    running = first.suggest("running")
    first.save(str(tmp_path / "searcher.pickle"))

    restored = example["searcher"]()
    restored.restore(str(tmp_path / "searcher.pickle"))
    restored.on_trial_complete("running", example["trainable"](running))
    after = drive(restored, example, range(14, 30))

    trials = restored._ot_study.trials
    assert [trial.state.name for trial in trials] == ["COMPLETE"] * 31
    assert len({tuple(trial.params.values()) for trial in trials}) == 31
    assert [(t.params["x"], t.params["y"]) for t in trials[:14]] == list(map(tuple, before))
    # Of uniform points, a sixth lie this near. Half of 16 do so about once in 500 runs.
    assert np.median(distance_to_pareto_set(after)) < 0.25
    assert np.ptp(after[:, 0]) > 3
