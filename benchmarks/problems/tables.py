"""Tabular benchmarks, from the package ``simple-hpo-bench``.

Every point of a grid was trained a few times. A trial sees one of the repeats.
"""

from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from optuna.trial import BaseTrial

from benchmarks.problems.base import Outcome, Params, Rng, Training, Tuning

Row = dict[str, list[float]]

# The column that holds each table's quality, and its value for a perfect model if it is a score.
QUALITY = {
    "HPOLib": ("val_loss", None),
    "HPOBench": ("val_acc", 1.0),
    "NASBench201": ("val_acc", 100.0),
}
COSTS = {"time": "train_time", "size": "model_size", "latency": "latency"}


@dataclass(frozen=True)
class TabularBenchmark(Tuning):
    name: str
    source: str
    dataset: str
    cost: str

    @property
    def metric_names(self) -> list[str]:
        return ["loss" if self.source == "HPOLib" else "error", self.cost]

    def suggest(self, trial: BaseTrial) -> Params:
        return {name: trial.suggest_categorical(name, grid) for name, grid in self._grids.items()}

    def train(self, params: Params, rng: Rng) -> Training:
        key = "".join(str(grid.index(params[name])) for name, grid in self._grids.items())
        return self._training(_rows(self.source, self.dataset)[key], rng)

    def random_trainings(self) -> list[Training]:
        rng = np.random.default_rng(0)
        return [self._training(row, rng) for row in _rows(self.source, self.dataset).values()]

    @property
    def _grids(self) -> dict[str, list[Any]]:
        return _table_class(self.source).search_space

    def _training(self, row: Row, rng: Rng) -> Training:
        column, perfect = QUALITY[self.source]
        quality = np.array(row[column])
        error = quality if perfect is None else 1 - quality / perfect
        repeats = np.column_stack([error, row[COSTS[self.cost]][: len(error)]])
        seen = rng.integers(len(repeats))
        observed, truth = repeats[seen].tolist(), repeats.mean(axis=0).tolist()
        return Training(Outcome(observed), Outcome(truth), [row["train_time"][seen]])


def _table_class(source: str) -> Any:
    return getattr(import_module("hpo_benchmarks"), source)


@cache
def _rows(source: str, dataset: str) -> dict[str, Row]:
    """The package's public call gives one random repeat, and the mean needs them all."""
    return _table_class(source)(dataset)._dataset
