"""Tuning tasks on YAHPO Gym's surrogates. They are noiseless."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from optuna.trial import BaseTrial

from benchmarks.problems import yahpo
from benchmarks.problems.base import (
    Array,
    Outcome,
    Params,
    Rng,
    Training,
    Tuning,
    evolve,
    from_unit_cube,
)

N_EPOCHS = 52
# The features and classes of LCBench's data sets.
LCBENCH_SHAPES = {
    "3945": (230, 2),  # KDDCup09_appetency
    "7593": (54, 7),  # covertype
    "167149": (36, 2),  # kr-vs-kp
    "167152": (216, 10),  # mfeat-factors
    "167168": (18, 4),  # vehicle
    "167185": (856, 9),  # cnae-9
    "167190": (5, 2),  # phoneme
    "168329": (27, 100),  # helena
    "168331": (180, 10),  # volkert
    "189862": (144, 2),  # jasmine
    "189873": (60, 355),  # dionis
}
# The outputs that are accuracies, and their values for a perfect model.
PERFECT_ACCURACY = {"val_accuracy": 100, "acc": 1}
METRIC_NAMES = {
    **dict.fromkeys([*PERFECT_ACCURACY, "mmce"], "error"),
    "timetrain": "time",
    "rammodel": "memory",
}

N_RANDOM = 20_000
N_GENERATIONS = 60
N_CHILDREN = 1_000


@dataclass(frozen=True)
class SurrogateBenchmark(Tuning):
    name: str
    scenario: str
    dataset: str
    objectives: tuple[str, str]  # outputs of the surrogate, or LCBench's "weights"

    data = "YAHPO_DATA"

    @property
    def data_entry(self) -> str:
        return self.scenario

    @property
    def n_parameters(self) -> int:
        return len(self._model.space)

    @property
    def metric_names(self) -> list[str]:
        return [METRIC_NAMES.get(output, output) for output in self.objectives]

    def suggest(self, trial: BaseTrial) -> Params:
        return self._model.suggest(trial)

    def train(self, params: Params, rng: Rng) -> Training:
        training = self._training(self._predict([params])[0])
        if self.scenario != "lcbench":
            return training
        curve = self._predict([{**params, "epoch": epoch + 1} for epoch in range(N_EPOCHS - 1)])
        return training._replace(curve=[*curve[:, :2].tolist(), training.truth.values])

    def random_trainings(self) -> list[Training]:
        cube = self._random_cube(np.random.default_rng(0))
        return [self._training(row) for row in self.predict_in_cube(cube)]

    def best_values(self, random: Array) -> Array:
        def evaluate(cube: Array) -> Array:
            return self.predict_in_cube(cube)[:, :2]

        rng = np.random.default_rng(0)
        return evolve(evaluate, self._random_cube(rng), random, N_GENERATIONS, N_CHILDREN, rng)

    @property
    def _model(self) -> yahpo.Scenario:
        return yahpo.scenario(self.location, self.scenario)

    def _training(self, row: Array) -> Training:
        outcome, n_steps = Outcome(row[:2].tolist()), N_EPOCHS if self.scenario == "lcbench" else 1
        return Training(outcome, outcome, [row[2] / n_steps] * n_steps)

    def _predict(self, points: Sequence[Params]) -> Array:
        """Both objectives and the seconds of training ``(n, 3)``, from one call of the model."""
        outputs = self._model.predict(self.dataset, points)
        for accuracy in PERFECT_ACCURACY.keys() & outputs.keys():
            outputs[accuracy] = 1 - outputs[accuracy] / PERFECT_ACCURACY[accuracy]
        if "weights" in self.objectives:
            outputs["weights"] = np.array([n_weights(self.dataset, params) for params in points])
        seconds = "time" if self.scenario == "lcbench" else "timetrain"
        return np.column_stack([outputs[name] for name in (*self.objectives, seconds)])

    def _random_cube(self, rng: Rng) -> Array:
        return rng.random((N_RANDOM, self.n_parameters))

    def predict_in_cube(self, cube: Array) -> Array:
        """Both objectives and the seconds ``(n, 3)``, at quantiles of the parameters."""
        model, points = self._model, []
        for row in cube:
            params: Params = {}
            for name, value in from_unit_cube(model.space, row).items():
                if model.is_active(name, params):
                    params[name] = value
            points.append(params)
        return self._predict(points)


def n_weights(dataset: str, params: Params) -> int:
    """The size of LCBench's funnel, taken to narrow evenly from ``max_units`` to the classes."""
    n_features, n_classes = LCBENCH_SHAPES[dataset]
    widths = np.linspace(params["max_units"], n_classes, params["num_layers"] + 1).round()
    return int(sum((before + 1) * after for before, after in pairwise([n_features, *widths])))


# The tasks of the experiments on pruners, which need learning curves.
LCBENCH = [
    SurrogateBenchmark(
        f"lcbench-{dataset}-weights", "lcbench", dataset, ("val_accuracy", "weights")
    )
    for dataset in ("167152", "167185")
]
