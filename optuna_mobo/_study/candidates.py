"""The user's ``candidates``: a list of the only settings that may be suggested or recommended."""

import base64
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from optuna_mobo._study import limits
from optuna_mobo._study.list_column import EMPTY, Column
from optuna_mobo._study.search_space import Params
from optuna_mobo._tensors import Array


@dataclass(frozen=True, eq=False)
class CandidateList:
    """A table with a column for each listed parameter. Rows go by their number, from 0."""

    columns: dict[str, Column]
    n_rows: int
    _found: dict[str, Array] = field(default_factory=dict)  # what ``find`` returned

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> Self:
        return cls({name: Column.of([row.get(name) for row in rows]) for name in names}, len(rows))

    def params(self, row: int) -> Params:
        """Return a row's filled cells."""
        levels = ((name, column, column.levels[row]) for name, column in self.columns.items())
        return {name: column.value(level) for name, column, level in levels if level != EMPTY}

    def agreeing(self, params: Mapping[str, Any], rows: Array | None = None) -> Array:
        """Return those of ``rows``, or of all rows, that have the listed values of ``params``."""
        for name in params.keys() & self.columns.keys():
            column = self.columns[name]
            if (level := column.level_of(params[name])) is None:
                return np.empty(0, int)
            if rows is None:
                rows = np.flatnonzero(column.levels == level)
            else:
                rows = rows[column.levels[rows] == level]
        return np.arange(self.n_rows) if rows is None else rows

    def equal_to(self, params: Mapping[str, Any]) -> Array:
        """Return the rows that have the values of ``params``, and no other filled cell."""
        if (key := repr([params.get(name, np.nan) for name in self.columns])) not in self._found:
            self._found[key] = self.agreeing(dict.fromkeys(self.columns, np.nan) | dict(params))
        return self._found[key]

    def find(self, params: Mapping[str, Any]) -> int | None:
        """Return the row that a trial with ``params`` ran, or ``None`` if it is not listed.

        A row may have filled cells that the trial did not ask for.
        """
        rows = self.equal_to(params)
        if len(rows) == 0:
            key = repr({name: params[name] for name in self.columns if name in params})
            if key not in self._found:
                self._found[key] = self.agreeing(params)[:1].copy()
            rows = self._found[key]
        return int(rows[0]) if len(rows) else None

    def as_plain_data(self) -> dict[str, Any]:
        """Return the list as built-in types, for a pickle. Arrays are little-endian, in base64."""
        columns = {
            name: [_packed(column.levels, "<i4"), _packed(column.numbers, "<f8"), column.labels]
            for name, column in self.columns.items()
        }
        return {"n_rows": self.n_rows, "columns": columns}

    @classmethod
    def from_plain_data(cls, data: Mapping[str, Any]) -> Self:
        columns = {
            name: Column(_unpacked(levels, "<i4"), _unpacked(numbers, "<f8"), labels)
            for name, (levels, numbers, labels) in data["columns"].items()
        }
        return cls(columns, data["n_rows"])


def _packed(array: Array, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def _unpacked(text: str, dtype: str) -> Array:
    return np.frombuffer(base64.b64decode(text), dtype)


def read_candidates(candidates: Any) -> CandidateList | None:
    """Check the ``candidates`` argument, and return a copy of it."""
    if candidates is None:
        return None
    table, is_table = candidates, hasattr(candidates, "columns")
    if not isinstance(candidates, Sized) or isinstance(candidates, str | bytes | Mapping):
        raise _wrong_type(f"a {type(candidates).__name__}")
    _check_size(len(candidates), n_columns=0)
    if is_table:
        names = list(table.columns)
    else:
        candidates = list(candidates)  # type: ignore[call-overload]
        if others := [row for row in candidates if not isinstance(row, Mapping)][:1]:
            raise _wrong_type(f"a list that holds {others[0]!r}")
        names = list(dict.fromkeys(name for row in candidates for name in row))
    if len(candidates) == 0 or not names:
        raise ValueError("candidates is empty. List at least one setting, or pass None.")
    _check_size(len(candidates), len(names))
    if invalid := [name for name in names if not isinstance(name, str) or names.count(name) > 1]:
        raise ValueError(
            f"candidates has the column {invalid[0]!r}. Each column needs the name of one "
            "parameter, as the objective suggests it."
        )
    if not is_table:
        return CandidateList.of(candidates, names)
    return CandidateList({name: Column.of(np.asarray(table[name])) for name in names}, len(table))


def _wrong_type(actual: str) -> TypeError:
    return TypeError(
        "candidates must be a DataFrame or a list of parameter dicts, such as "
        f"[{{'model': 'small', 'gpus': 1}}, {{'model': 'large', 'gpus': 4}}], not {actual}."
    )


def _check_size(n_rows: int, n_columns: int) -> None:
    if n_rows > limits.CANDIDATE_ROWS or n_rows * n_columns > limits.CANDIDATE_CELLS:
        raise ValueError(
            f"candidates has {n_rows:,} rows, and optuna-mobo takes at most "
            f"{limits.CANDIDATE_ROWS:,} rows and {limits.CANDIDATE_CELLS:,} cells. Pass a sample "
            "of the rows, or state the rule behind them as known_constraints."
        )
