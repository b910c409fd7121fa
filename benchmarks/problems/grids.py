"""Recorded grids: real experiments that were run at all or most combinations of their settings.

A grid is a CSV file with a row for each setting. A column whose name ends in ``+`` is an objective
to maximise, one that ends in ``-`` is to minimise, and the others are parameters.
"""

import csv
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from optuna.trial import BaseTrial

from benchmarks.problems.base import Outcome, Params, Rng, Training, Tuning

ACCURACY = "accuracy+"  # in percent; it is turned into an error


class Recording(NamedTuple):
    choices: dict[str, list[Any]]  # each parameter's recorded values, in ascending order
    objectives: list[str]  # the columns' names
    trainings: dict[tuple[Any, ...], Training]  # by setting


@dataclass(frozen=True)
class Grid(Tuning):
    """A setting that has no row fails the trial."""

    name: str
    file: str

    data = "GRIDS_DATA"

    @property
    def data_entry(self) -> str:
        return self.file

    @property
    def metric_names(self) -> list[str]:
        return ["error" if name == ACCURACY else name[:-1] for name in self._recording.objectives]

    @property
    def maximised(self) -> list[int]:
        names = enumerate(self._recording.objectives)
        return [index for index, name in names if name.endswith("+") and name != ACCURACY]

    def suggest(self, trial: BaseTrial) -> Params:
        choices = self._recording.choices.items()
        return {name: trial.suggest_categorical(name, values) for name, values in choices}

    def train(self, params: Params, rng: Rng) -> Training | None:
        recording = self._recording
        return recording.trainings.get(tuple(params[name] for name in recording.choices))

    def random_trainings(self) -> list[Training]:
        return list(self._recording.trainings.values())

    @property
    def _recording(self) -> Recording:
        return _read(self.location / self.file)


@cache
def _read(path: Path) -> Recording:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            return _parse([row for row in csv.reader(file) if row])
    except ValueError as error:
        raise ValueError(
            f"{path} is not laid out as docs/benchmarks/tuning.md says: {error}"
        ) from error


def _parse(rows: Sequence[Sequence[str]]) -> Recording:
    if len(rows) < 2 or len({len(row) for row in rows}) > 1:
        raise ValueError("it needs a header, and rows with as many cells as the header.")
    columns = {name: cells for name, *cells in zip(*rows, strict=True)}
    objectives = [name for name in columns if name.endswith(("+", "-"))]
    parameters = {name: _typed(cells) for name, cells in columns.items() if name not in objectives}
    if len(objectives) < 2 or not parameters:
        raise ValueError("it needs a parameter, and two columns whose names end in + or -.")
    values = zip(*([_minimised(n, cell) for cell in columns[n]] for n in objectives), strict=True)
    settings = zip(*parameters.values(), strict=True)
    trainings = {
        setting: Training(Outcome(list(row)), Outcome(list(row)))
        for setting, row in zip(settings, values, strict=True)
    }
    if len(trainings) < len(rows) - 1:
        raise ValueError("a setting has more than one row.")
    choices = {name: sorted(set(cells)) for name, cells in parameters.items()}
    return Recording(choices, objectives, trainings)


def _typed(cells: list[str]) -> list[Any]:
    """Return the column as integers if it can be, else as floats, else as text."""
    for kind in int, float:
        try:
            return [kind(cell) for cell in cells]
        except ValueError:
            continue
    return cells


def _minimised(column: str, cell: str) -> float:
    if not math.isfinite(value := float(cell)):
        raise ValueError(f"{column} has the value {cell}.")
    if column == ACCURACY:
        return 1 - value / 100
    return -value if column.endswith("+") else value
