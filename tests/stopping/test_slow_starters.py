"""Real LightGBM, with the rounds and the learning rate tuned. Its best trials start slowly."""

import numpy as np
import pytest

from benchmarks.methods import METHODS
from benchmarks.runner import Budget, run


@pytest.mark.slow
def test_few_stopped_trials_would_have_joined_the_front_by_a_clear_margin():
    would_have = []
    for seed in range(3):
        finished = []
        for trial in run("lightgbm-digits", METHODS["qPOTS, stopping"], Budget(40), seed).trials:
            if trial.observed:
                finished.append(trial.observed.values)
            else:
                handicapped = np.multiply(trial.truth.values, [1.05, 1])
                would_have.append(not (finished <= handicapped).all(axis=1).any())
    assert len(would_have) >= 40
    assert np.mean(would_have) < 0.2
