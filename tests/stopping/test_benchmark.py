import numpy as np
import pytest

from benchmarks.stopping.rules import ParetoHalving
from benchmarks.stopping.runs import Training
from benchmarks.stopping.scoring import SMALLEST, best_error, gap
from benchmarks.tuning.surrogates import N_EPOCHS, n_weights
from benchmarks.tuning.targets import stored_target


def training(error, n_epochs=N_EPOCHS):
    return Training([error] * n_epochs, n_weights("167152", SMALLEST), 0.0, [])


def test_only_trials_that_finished_within_the_epochs_are_scored():
    run = [training(0.5), training(0.001, n_epochs=3), training(0.2)]
    assert best_error(run, 2 * N_EPOCHS + 2) == 0.5
    assert best_error(run, 2 * N_EPOCHS + 3) == 0.2


def test_the_wide_box_adds_one_strip_to_the_volume_and_to_the_best():
    (error, weights), best = stored_target("lcbench-167152-weights", "log")
    run = [training(10**error)]
    strip = np.log10(2) * (weights - np.log10(run[0].weights))
    assert gap("167152", run, N_EPOCHS, "narrow") == pytest.approx(1)
    assert gap("167152", run, N_EPOCHS, "wide") == pytest.approx(best / (best + strip))


def test_halving_keeps_trade_offs_and_stops_dominated_trials_at_rungs_only():
    stops = ParetoHalving()
    points = np.array([[1, 5], [5, 1], [6, 6], [3, 3]])
    assert [stops(None, point, 1) for point in points] == [False, False, True, False]
    assert not stops(None, points[2], 2)
