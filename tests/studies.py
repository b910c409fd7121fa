"""Small studies that many tests share."""

import itertools

import numpy as np
import optuna
import pytest
from scipy.spatial.distance import pdist

from optuna_mobo import MOBOWarning, recommend

# Half of the `miss` of random points. Three random searches get below it about once in 1,000 times.
NEAR_THE_FRONT = 0.125
N_LAST = 10


def slow(*values):
    """A test's parameters that only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def seeds(n_quick, n_all):
    """Parameters for a random test: the first for `make test`, the rest for `make test-slow`."""
    return [*range(n_quick), *map(slow, range(n_quick, n_all))]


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


def runs(kind, objective, n_trials, n_seeds=3, **options):
    """The same search under several seeds."""
    return [run(kind, objective, n_trials, seed=seed, **options) for seed in range(n_seeds)]


def grid_study(kind, objective, n_per_axis, **options):
    """A study whose trials are the centres of a grid's cells on the square, whatever the seed."""
    study, centres = new_study(kind, **options), (np.arange(n_per_axis) + 0.5) / n_per_axis
    for x, y in itertools.product(centres.tolist(), repeat=2):
        study.enqueue_trial({"x": x, "y": y})
    study.optimize(objective, n_trials=n_per_axis**2)
    return study


def last_trials(*studies):
    return [trial for study in studies for trial in study.trials[-N_LAST:]]


def miss(*studies):
    """How far the last trials are from the front of `bowls`, in the median. It judges a search."""
    return np.median([abs(trial.params["y"] - 0.5) for trial in last_trials(*studies)])


def recommendation_error(study):
    """How far `recommend` is from the front of `bowls`, in the median.

    It judges the model and what it was given. It is small after a random search too.
    """
    return np.median([abs(point.params["y"] - 0.5) for point in recommend(study)])


def points(trials):
    return np.array([[trial.params["x"], trial.params["y"]] for trial in trials])


def closest_pair(trials):
    return pdist(points(trials)).min()


def own_warnings(caught):
    """Return the messages of this package's warnings among those that a test recorded.

    The garbage collector may add a `ResourceWarning` at any time, about an earlier test's objects.
    """
    return [str(warning.message) for warning in caught if warning.category is MOBOWarning]
