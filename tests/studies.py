"""Small studies that many tests share."""

import numpy as np
import optuna
import pytest
from scipy.spatial.distance import pdist

from optuna_mobo import QPOTSSampler, recommend


def seeds(n_quick, n_all):
    """Parameters for a random test: the first for `make test`, the rest for `make test-slow`."""
    slow = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(n_quick, n_all))
    return [*range(n_quick), *slow]


def bowls_at(x, y):
    """The front is y = 0.5, for x from 0.2 to 0.8."""
    return (x - 0.2) ** 2 + (y - 0.5) ** 2, (x - 0.8) ** 2 + (y - 0.5) ** 2


def square(trial):
    return trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)


def bowls(trial):
    return bowls_at(*square(trial))


def new_study(kind, directions=("minimize", "minimize"), storage=None, **options):
    sampler = kind(**{"seed": 0, "n_startup_trials": 6} | options)
    return optuna.create_study(directions=list(directions), sampler=sampler, storage=storage)


def run(kind, objective, n_trials, catch=(), **options):
    study = new_study(kind, **options)
    study.optimize(objective, n_trials=n_trials, catch=catch)
    return study


def best_guesses(study):
    """qPOTS is judged by its last trials; the entropy samplers explore, so by `recommend`."""
    if isinstance(study.sampler, QPOTSSampler):
        return [trial.params for trial in study.trials[-6:]]
    return [point.params for point in recommend(study)]


def miss(study):
    return np.median([abs(params["y"] - 0.5) for params in best_guesses(study)])


def points(trials):
    return np.array([[trial.params["x"], trial.params["y"]] for trial in trials])


def closest_pair(trials):
    return pdist(points(trials)).min()
