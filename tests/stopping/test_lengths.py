import math

import numpy as np
import pytest

from optuna_mobo import report
from optuna_mobo._learning_curves.lengths import expected_lengths
from optuna_mobo._study.reader import read_study
from tests.stopping.curves import new_study

LENGTHS = {
    "a parameter": lambda p: p["epochs"],
    "a quotient": lambda p: p["epochs"] * math.ceil(6000 / p["batch"]),
    "an exponent": lambda p: 2 ** p["power"],
    "a category": lambda p: {"a": 10, "b": 90}[p["family"]],
}
NAMES = "rate", "epochs", "power", "batch", "family"
FIRST_TRIALS = [
    (0.3, 5, 7, 32, "a"),
    (0.002, 31, 3, 64, "b"),
    (0.04, 12, 9, 256, "b"),
    (0.0002, 22, 5, 1024, "a"),
    (0.9, 40, 6, 256, "a"),
    (0.01, 3, 2, 1024, "b"),
    (0.0007, 17, 4, 32, "b"),
    (0.1, 9, 8, 64, "a"),
]


def lengths_of(length, n_finished):
    """True and expected, for trials that have only just begun."""
    study, true = new_study(1), []
    for row in FIRST_TRIALS:
        study.enqueue_trial(dict(zip(NAMES, row, strict=True)))
    for number in range(n_finished + 20):
        trial = study.ask()
        trial.suggest_float("rate", 1e-4, 1, log=True)
        trial.suggest_int("epochs", 3, 40)
        trial.suggest_int("power", 2, 9)
        trial.suggest_categorical("batch", [32, 64, 256, 1024])
        trial.suggest_categorical("family", ["a", "b"])
        true.append(length(trial.params))
        for step in [1, 2, true[-1]][: 3 if number < n_finished else 2]:
            report(trial, 1.0, step)
        if number < n_finished:
            study.tell(trial, 1.0)
    return np.array(true[n_finished:]), expected_lengths(read_study(study))[n_finished:]


@pytest.mark.parametrize("name", LENGTHS)
def test_a_length_is_learned_from_eight_trials(name):
    true, expected = lengths_of(LENGTHS[name], 8)
    np.testing.assert_allclose(expected, true, rtol=0.05)


def test_lengths_that_follow_no_rule_are_not_given_one():
    rng = np.random.default_rng(0)
    assert np.ptp(lengths_of(lambda params: int(rng.integers(5, 200)), 12)[1]) == 0
