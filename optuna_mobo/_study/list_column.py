"""One column of the user's ``candidates``, and how its cells are matched with parameter values.

A table that went through a CSV file has lost its types: whole numbers may be floats, numbers may be
text, and ``None`` is an empty cell. The objective's distribution says what each cell means.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution

from optuna_mobo._domain.domain import on_grids
from optuna_mobo._study.search_space import REMOVED_CHOICE, grid_of, value_of
from optuna_mobo._tensors import Array

EMPTY = -1  # the level of an empty cell, which indexes the last entry of an array by level
_RELATIVE_TOLERANCE = 1.2e-7  # between a cell and a float that stands for it: float32's precision


@dataclass(frozen=True, eq=False)
class Column:
    """Each distinct value is a *level*. They are sorted as numbers, with other values last."""

    levels: Array  # (rows,)
    numbers: Array  # (levels,), NaN for a value that does not read as a number
    labels: list[Any] | None  # the levels' values, unless all are plain numbers

    @classmethod
    def of(cls, cells: Sequence[Any] | Array) -> Self:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            return cls._of_numbers(cells)
        types = set(map(type, cells))
        if types <= {int, float, np.int64, np.float64, type(None)}:
            return cls._of_numbers(np.array(cells, float))
        hashable = cells if types <= {str, float, np.bool_} else map(_with_tuples, cells)
        first_seen: dict[Any, int] = {}
        ids = [first_seen.setdefault(cell, len(first_seen)) for cell in hashable]
        values = [_plain(cell) for cell in first_seen]
        distinct_values = list(dict.fromkeys(value for value in values if value is not None))
        numbers = np.array([_as_number(value) for value in distinct_values])
        order = np.argsort(numbers, kind="stable")
        labels = [distinct_values[index] for index in order]
        level_of = {label: level for level, label in enumerate(labels)}
        levels = np.array([level_of.get(value, EMPTY) for value in values], np.int32)[ids]
        return cls(levels, numbers[order], labels)

    @classmethod
    def _of_numbers(cls, cells: Array) -> Self:
        distinct, levels = np.unique(cells, return_inverse=True)
        if distinct.dtype.kind == "f" and distinct.itemsize < 8:  # So that 0.1 stays 0.1.
            distinct = distinct.astype(str)
        numbers = distinct.astype(float)
        levels[np.isnan(numbers)[levels]] = EMPTY
        return cls(levels.astype(np.int32), numbers[~np.isnan(numbers)], None)

    def value(self, level: int) -> Any:
        """Return a level's value as it was listed, with whole numbers as ``int``."""
        if self.labels is not None:
            return self.labels[level]
        number = float(self.numbers[level])
        return int(number) if number.is_integer() else number

    def level_of(self, value: Any) -> int | None:
        """Return the level that stands for a parameter's ``value``, or ``None`` if none does."""
        if isinstance(value, float) and math.isnan(value):
            return EMPTY
        value = _plain(_with_tuples(value))
        if (level := self._level_by_text.get(str(value))) is not None:
            return level
        if value is None or value == "None":  # pandas reads that word as an empty cell.
            return EMPTY
        if (level := self._nearest_level(number := _as_number(value))) is None:
            return None
        if isinstance(value, str) and isinstance(self.value(level), str):
            return None  # "3.1" is not "3.10".
        if (listed := float(self.numbers[level])) == number:
            return level
        tolerance = 0 if isinstance(value, int) else _RELATIVE_TOLERANCE * abs(listed)
        if listed == 0:  # A sum of steps may miss zero by a rounding error.
            tolerance = 1e-12 * np.nanmax(np.abs(self.numbers))
        return level if abs(number - listed) < tolerance else None

    def _nearest_level(self, number: float) -> int | None:
        above = int(self.numbers.searchsorted(number))
        levels = [n for n in (above - 1, above) if 0 <= n < len(self.numbers)]
        levels = [n for n in levels if not np.isnan(self.numbers[n])]
        if math.isinf(number):
            return next((n for n in levels if self.numbers[n] == number), None)
        return min(levels, key=lambda level: abs(self.numbers[level] - number), default=None)

    @cached_property
    def _level_by_text(self) -> dict[str, int]:
        return {str(label): level for level, label in enumerate(self.labels or ())}

    def codes(self, distribution: BaseDistribution) -> Array:
        """Return the code ``(levels + 1,)`` of each level, and last of an empty cell.

        That is NaN unless ``None`` is a choice. A value that the distribution could not take
        within any bounds has the code infinity.
        """
        if not isinstance(distribution, CategoricalDistribution):
            numeric: Any = distribution
            is_valid = np.isfinite(self.numbers) & (self.numbers > (0 if numeric.log else -np.inf))
            if not isinstance(distribution, FloatDistribution):
                is_valid &= self.numbers == self.numbers.round()
            return np.append(np.where(is_valid, self.numbers, np.inf), np.nan)
        codes = np.append(np.full(len(self.numbers), np.inf), np.nan)
        for code, choice in enumerate(distribution.choices):
            if (level := self.level_of(choice)) is None:
                continue
            is_exact = choice is None if level == EMPTY else self.value(level) == choice
            if is_exact or not np.isfinite(codes[level]):
                codes[level] = code
        return codes


def is_within(codes: Array, distribution: BaseDistribution) -> Array:
    """Return which of a column's ``codes`` are empty, or within the bounds and on the steps."""
    grid = np.array(grid_of(distribution), float)
    return ~np.isinf(codes) & on_grids(np.where(np.isinf(codes), REMOVED_CHOICE, codes), grid)


def cell_as_value(cell: Any, distribution: BaseDistribution) -> Any:
    """Return the distribution's value that ``cell`` stands for, or raise ``ValueError``."""
    column = Column.of([cell])
    (code,) = codes = column.codes(distribution)[column.levels]
    if np.isnan(code) or not is_within(codes, distribution)[0]:
        raise ValueError(f"{cell!r} is not a value of {distribution}")
    if isinstance(distribution, FloatDistribution):  # Not 3 * 0.1, which is more than 0.3.
        return float(np.clip(code, distribution.low, distribution.high))
    return value_of(distribution, code)


def as_json(value: Any) -> Any:
    """Return the value if JSON has its type, or else the text by which a column finds it."""
    is_finite = isinstance(value, float) and math.isfinite(value)
    return value if is_finite or isinstance(value, int | str) else str(value)


def _with_tuples(cell: Any) -> Any:
    """Return the cell in a form that can be hashed."""
    if isinstance(cell, list | tuple):
        return tuple(map(_with_tuples, cell))
    return str(cell) if isinstance(cell, dict | set | np.ndarray) else cell


def _plain(cell: Any) -> Any:
    """Return the cell as a Python value, or ``None`` if it is empty."""
    if isinstance(cell, np.generic):
        cell = float(str(cell)) if isinstance(cell, np.floating) else cell.item()
    is_missing = (cell != cell) is not False  # NaN, and pandas's NA, which is neither
    return None if is_missing or cell == "" else cell


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
