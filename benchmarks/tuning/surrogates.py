"""Tuning tasks on YAHPO Gym's surrogates. They are noiseless."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import moocore
import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import BaseTrial

from benchmarks.fronts.problem import Array, Params, Space, from_unit_cube
from benchmarks.tuning import yahpo

N_EPOCHS = 52
# The features and classes of LCBench's data sets: mfeat-factors, cnae-9 and dionis.
LCBENCH_SHAPES = {"167152": (216, 10), "167185": (856, 9), "189873": (60, 355)}

N_RANDOM = 20_000
N_GENERATIONS = 60
N_CHILDREN = 1_000


@dataclass(frozen=True)
class SurrogateTask:
    scenario: str
    dataset: str
    cost: str

    @property
    def metric_names(self) -> list[str]:
        return ["error", self.cost]

    def suggest(self, trial: BaseTrial) -> Params:
        return yahpo.scenario(self.scenario).suggest(trial)

    def observe(self, params: Params, rng: np.random.Generator) -> list[float]:
        return self.truth(params)

    def truth(self, params: Params) -> list[float]:
        return self.values([params])[0].tolist()

    def values(self, points: Sequence[Params]) -> Array:
        """Error and cost ``(n, 2)``, from one call of the surrogate."""
        outputs = yahpo.scenario(self.scenario).predict(self.dataset, points)
        if self.scenario == "lcbench":
            weights = [n_weights(self.dataset, params) for params in points]
            cost = weights if self.cost == "weights" else outputs["time"]
            return np.column_stack([1 - outputs["val_accuracy"] / 100, cost])
        if self.scenario == "iaml_super":
            return np.column_stack([outputs["mmce"], outputs["rammodel"]])
        cost = outputs["timetrain" if self.cost == "time" else "memory"]
        return np.column_stack([1 - outputs["acc"], cost])

    def curve(self, params: Params) -> Array:
        """LCBench only: error and cost ``(52, 2)`` after each epoch. The last row is the truth."""
        if self.scenario != "lcbench":
            raise ValueError(f"{self.scenario} has no epochs.")
        return self.values([{**params, "epoch": epoch + 1} for epoch in range(N_EPOCHS)])

    def random_values(self) -> Array:
        return self._values_in_cube(self._random_cube(np.random.default_rng(0)))

    def best_values(self) -> Array:
        """A long evolutionary search, which mutates the front of all that it has seen."""
        rng = np.random.default_rng(0)
        cube = self._random_cube(rng)
        values = self._values_in_cube(cube)
        for _ in range(N_GENERATIONS):
            best = moocore.is_nondominated(values)
            cube, values = cube[best], values[best]
            parents = cube[rng.integers(len(cube), size=N_CHILDREN)]
            steps = 10 ** rng.uniform(-2, 0, (N_CHILDREN, 1)) * rng.standard_normal(parents.shape)
            children = (parents + steps * (rng.random(parents.shape) < 0.4)).clip(0, 1)
            cube = np.vstack([cube, children])
            values = np.vstack([values, self._values_in_cube(children)])
        return values

    def _random_cube(self, rng: np.random.Generator) -> Array:
        return rng.random((N_RANDOM, len(yahpo.scenario(self.scenario).parameters)))

    def _values_in_cube(self, cube: Array) -> Array:
        source = yahpo.scenario(self.scenario)
        space: Space = {p["name"]: _distribution(p) for p in source.parameters}
        points = []
        for row in cube:
            params: Params = {}
            for name, value in from_unit_cube(space, row).items():
                if source.is_active(name, params):
                    params[name] = value
            points.append(params)
        return self.values(points)


def n_weights(dataset: str, params: Params) -> int:
    """The size of LCBench's funnel, taken to narrow evenly from ``max_units`` to the classes."""
    n_features, n_classes = LCBENCH_SHAPES[dataset]
    widths = np.linspace(params["max_units"], n_classes, params["num_layers"] + 1).round()
    return int(sum((before + 1) * after for before, after in pairwise([n_features, *widths])))


def _distribution(parameter: dict[str, Any]) -> Any:
    if parameter["type"] == "categorical":
        return CategoricalDistribution(parameter["choices"])
    kind = IntDistribution if parameter["type"] == "uniform_int" else FloatDistribution
    return kind(parameter["lower"], parameter["upper"], log=parameter["log"])
