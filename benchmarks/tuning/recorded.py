"""Tables of trainings, from the package ``simple-hpo-bench``.

Every point of a grid was trained a few times. A trial sees one of the repeats.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from optuna.trial import BaseTrial

from benchmarks.fronts.problem import Array, Params

# The column that holds each table's quality, and its value for a perfect model if it is a score.
QUALITY = {
    "HPOLib": ("val_loss", None),
    "HPOBench": ("val_acc", 1.0),
    "NASBench201": ("val_acc", 100.0),
}
COSTS = {"time": "train_time", "size": "model_size", "latency": "latency"}


@dataclass(frozen=True)
class TableTask:
    source: str
    dataset: str
    cost: str

    @property
    def metric_names(self) -> list[str]:
        return ["loss" if self.source == "HPOLib" else "error", self.cost]

    def suggest(self, trial: BaseTrial) -> Params:
        return {name: trial.suggest_categorical(name, grid) for name, grid in self._grids.items()}

    def observe(self, params: Params, rng: np.random.Generator) -> list[float]:
        repeats = self._repeats(self._row(params))
        return repeats[rng.integers(len(repeats))].tolist()

    def truth(self, params: Params) -> list[float]:
        return self._repeats(self._row(params)).mean(axis=0).tolist()

    def random_values(self) -> Array:
        rows = _rows(self.source, self.dataset).values()
        return np.array([self._repeats(row).mean(axis=0) for row in rows])

    best_values = random_values

    @property
    def _grids(self) -> dict[str, list[Any]]:
        return _table_class(self.source).search_space

    def _row(self, params: Params) -> dict[str, list[float]]:
        key = "".join(str(grid.index(params[name])) for name, grid in self._grids.items())
        return _rows(self.source, self.dataset)[key]

    def _repeats(self, row: dict[str, list[float]]) -> Array:
        column, perfect = QUALITY[self.source]
        quality = np.array(row[column])
        error = quality if perfect is None else 1 - quality / perfect
        return np.column_stack([error, row[COSTS[self.cost]][: len(error)]])


def _table_class(source: str) -> Any:
    return getattr(import_module("hpo_benchmarks"), source)


@cache
def _rows(source: str, dataset: str) -> dict[str, dict[str, list[float]]]:
    """The package's public call gives one random repeat, and the mean needs them all."""
    return _table_class(source)(dataset)._dataset
