import math

import optuna
from scipy.stats import norm

PRIMES = [2, 3, 5, 7, 11, 13]


def _evenly(number, prime):
    """Kronecker's sequence fills the unit interval, and in another order for each prime."""
    return (number + 1) * math.sqrt(prime) % 1


def even_noise(trial):
    """Standard normal noise from a low-discrepancy sequence, which needs no seed."""
    return float(norm.ppf(_evenly(trial.number, 47)))


class EvenSampler(optuna.samplers.RandomSampler):
    """Spreads float parameters evenly over their ranges, whatever the seed."""

    def sample_independent(self, study, trial, name, distribution):
        share = _evenly(trial.number, PRIMES[len(trial.params)])
        return distribution.low + share * (distribution.high - distribution.low)


def random_study(objective, n_trials, directions=("minimize", "minimize"), seed=0, names=None):
    return _study(optuna.samplers.RandomSampler(seed), objective, n_trials, directions, names)


def even_study(objective, n_trials, directions=("minimize", "minimize"), names=None):
    """A hand-made history, for a test of what is reported about it."""
    return _study(EvenSampler(), objective, n_trials, directions, names)


def _study(sampler, objective, n_trials, directions, names):
    study = optuna.create_study(directions=list(directions), sampler=sampler)
    if names:
        study.set_metric_names(names)
    study.optimize(objective, n_trials=n_trials)
    return study


def cube(trial, n):
    return [trial.suggest_float(f"x{i}", 0, 1) for i in range(n)]
