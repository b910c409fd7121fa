import numpy as np
import pytest

from benchmarks import ablation, warm_starts
from benchmarks.fronts.records import Key


def test_a_pair_switches_each_heuristic_off_once():
    heads, tails = (
        ablation.switched_off(Key("osy", "halves", side, 100)) for side in ("heads", "tails")
    )
    assert heads
    assert tails
    assert sorted(heads + tails) == sorted(ablation.SWITCHES)


def test_the_regression_finds_planted_effects_and_its_errors_cover_them():
    rng, planted = np.random.default_rng(0), np.linspace(-0.3, 0.3, 8)
    misses = []
    for _ in range(200):
        off = rng.choice([-1.0, 1.0], (80, 8))
        effect, error = ablation.effects(
            off, off @ planted + rng.normal(0, np.linspace(0.1, 1, 80))
        )
        misses.append((effect - planted) / error)
    assert np.std(misses) == pytest.approx(1, abs=0.1)


def test_warm_starts_report_against_the_cold_runs(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("benchmarks.fronts.workers._set_up_worker", lambda: None)
    monkeypatch.setattr(warm_starts, "N_COLD", 11)
    monkeypatch.setattr(warm_starts, "N_TRIALS", {"warm": 3, "reversed": 3})
    assert (
        warm_starts.main(f"--tasks cifar100 --seeds 0 --jobs 1 --results {tmp_path}".split()) == 0
    )
    assert "| held-out | **" in capsys.readouterr().out

    source = warm_starts.cold_run(tmp_path, "cifar10", 1)
    tried = [trial.params for trial in source.trials]
    values = np.array([trial.observed.values for trial in source.trials])
    warm, turned = (
        warm_starts.Job(tmp_path, Key("cifar100", "sequential", method, 0)).load().trials[0]
        for method in ("warm", "reversed")
    )
    assert not (values < values[tried.index(warm.params)]).all(axis=1).any()
    assert not (values > values[tried.index(turned.params)]).all(axis=1).any()
