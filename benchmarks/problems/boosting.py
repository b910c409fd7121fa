"""LightGBM, really trained, on two of scikit-learn's data sets. A step is a boosting round."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np
from optuna.distributions import FloatDistribution, IntDistribution
from optuna.trial import BaseTrial

from benchmarks.problems.base import (
    Array,
    Outcome,
    Params,
    Rng,
    Training,
    Tuning,
    ask,
    evolve,
    from_unit_cube,
)

SPACE = {
    "rounds": IntDistribution(10, 300, log=True),
    "learning_rate": FloatDistribution(0.005, 1.0, log=True),
    "num_leaves": IntDistribution(2, 32, log=True),
    "min_data_in_leaf": IntDistribution(2, 100, log=True),
    "feature_fraction": FloatDistribution(0.1, 1.0),
    "lambda_l2": FloatDistribution(1e-3, 100.0, log=True),
}
FIXED = {"objective": "binary", "max_bin": 31, "num_threads": 1, "verbose": -1, "seed": 0}
N_RANDOM, N_GENERATIONS, N_CHILDREN = 500, 10, 100


@dataclass(frozen=True)
class Boosting(Tuning):
    """Log loss on a third of the rows, against rounds times leaves. Odd classes are positive."""

    name: str
    dataset: str

    metric_names = ("loss", "leaves")

    def suggest(self, trial: BaseTrial) -> Params:
        return {name: ask(trial, name, kind) for name, kind in SPACE.items()}

    def train(self, params: Params, rng: Rng) -> Training:
        lightgbm, (training, validation), log = import_module("lightgbm"), self._data, {}
        options = FIXED | {name: value for name, value in params.items() if name != "rounds"}
        record = lightgbm.record_evaluation(log)
        lightgbm.train(options, training, params["rounds"], [validation], callbacks=[record])
        size = params["rounds"] * params["num_leaves"]
        curve = [[float(loss), size] for loss in log["valid_0"]["binary_logloss"]]
        return Training(Outcome(curve[-1]), Outcome(curve[-1]), [1.0] * len(curve), curve)

    def random_trainings(self) -> list[Training]:
        return [self._train_at(point) for point in self._random_cube(np.random.default_rng(0))]

    def best_values(self, random: Array) -> Array:
        def evaluate(cube: Array) -> Array:
            return np.array([self._train_at(point).truth.values for point in cube])

        rng = np.random.default_rng(0)
        return evolve(evaluate, self._random_cube(rng), random, N_GENERATIONS, N_CHILDREN, rng)

    def _random_cube(self, rng: Rng) -> Array:
        return rng.random((N_RANDOM, len(SPACE)))

    def _train_at(self, point: Array) -> Training:
        return self.train(from_unit_cube(SPACE, point), np.random.default_rng(0))

    @cached_property
    def _data(self) -> tuple[Any, Any]:
        x, y = getattr(import_module("sklearn.datasets"), f"load_{self.dataset}")(return_X_y=True)
        held_out = np.random.default_rng(0).permutation(len(y)) < len(y) // 3
        dataset, options = import_module("lightgbm").Dataset, FIXED | {"feature_pre_filter": False}
        training = dataset(x[~held_out], y[~held_out] % 2, params=options, free_raw_data=False)
        return training, training.create_valid(x[held_out], y[held_out] % 2, params=options)


TUNING = [Boosting("lightgbm-digits", "digits"), Boosting("lightgbm-cancer", "breast_cancer")]
