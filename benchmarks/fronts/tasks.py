"""The real tuning tasks, with the "quick" preset. Each trades an error against a cost.

Their best fronts are unknown, so HV* is that of the pooled front of all runs. Hypervolume is
taken over the error and log10 of the cost, as users plot them, and again on the raw scale.
"""

import os
from collections.abc import Callable
from functools import cached_property
from importlib import import_module
from typing import Any

import optuna

from benchmarks.fronts.problem import Outcome, Params, Space

GERMAN_CREDIT_VARIABLE = "GERMAN_CREDIT_FILE"


class RealTask:
    """A task from ``optuna_mobo.integrations``, whose data and extras load on first use."""

    n_objectives = 2

    def __init__(self, build: Callable[[], Any], reference_point: tuple[float, float]) -> None:
        self._build = build
        self.reference_point = reference_point

    @cached_property
    def _task(self) -> Any:
        return self._build()

    @cached_property
    def space(self) -> Space:
        trial = optuna.create_study(directions=self._task.directions).ask()
        self._task.suggest(trial)
        return trial.distributions

    def evaluate(self, params: Params) -> Outcome:
        trial = optuna.trial.FixedTrial(params)
        values = list(self._task(trial))
        return Outcome(values, list(trial.constraints.values()))


def _breast_cancer() -> Any:
    ensemble = import_module("optuna_mobo.integrations.ensemble")
    data = import_module("sklearn.datasets").load_breast_cancer(return_X_y=True)
    return ensemble.EnsembleTask(*data, preset="quick")


def _german_credit() -> Any:
    ensemble = import_module("optuna_mobo.integrations.ensemble")
    data = ensemble.load_german_credit(os.environ[GERMAN_CREDIT_VARIABLE])
    return ensemble.EnsembleTask(*data, preset="quick")


def _mnist() -> Any:
    mnist = import_module("optuna_mobo.integrations.mnist")
    return mnist.MNISTTask(*mnist.load_mnist("mlxtend"), preset="quick")


# The ensembles' reference error is 10% past that of always naming the commoner class.
TASKS = {
    "ensemble-cancer": RealTask(_breast_cancer, reference_point=(0.41, 30_000)),
    "ensemble-german": RealTask(_german_credit, reference_point=(0.33, 30_000)),
    "mnist": RealTask(_mnist, reference_point=(0.5, 50)),
}


def default_tasks() -> tuple[str, ...]:
    """German Credit when its file is given, and scikit-learn's breast cancer data otherwise."""
    return "ensemble-german" if GERMAN_CREDIT_VARIABLE in os.environ else "ensemble-cancer", "mnist"
