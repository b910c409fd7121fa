"""The target's column, as classes or as measurements."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from .cells import Column, is_number, is_placeholder
from .columns import Note, commonest_spelling, unified
from .decoding import folded
from .formats import as_numbers

MEASURED = "optuna_mobo:measured"  # in `Series.attrs`

_FEW, _SOME, _MANY = 5, 10, 20  # distinct values
_RARE = 4  # rows of one value
_SURELY = 0.9  # the share of cells that are numbers
_SIGN = r"[A-Z]{0,2}[$\xa2-\xa5\u0e3f\u20a0-\u20c0]|[A-Z]{3}|kr\.?|z\u0142|K\u010d|Ft|Fr\.|Rs\.?|Rp"
_CURRENCY = re.compile(rf"(?:^|(?<=^[-(]))(?:{_SIGN})\s*(?=[-\d.,])|(?<=\d)\s*(?:{_SIGN})(?=\)?$)")


def holds_measurements(column: Column) -> bool:
    """They look like no grades or codes, or there are too many of them for classes."""
    numbers = _as_they_stand(column)
    if numbers is not None and _are_measurements(numbers.dropna()):
        return True
    stated = amounts(column).cells.dropna()
    stated = stated[~stated.map(is_placeholder).astype(bool)]
    are_many = stated.nunique() > len(column.cells) / 2
    return are_many and bool(stated.map(is_number).mean() >= _SURELY)


def parse_measurements(column: Column, decimal: str | None) -> pd.Series:
    """NaN where a cell says that it has no value. ``decimal`` settles numbers such as 1,234."""
    signs = column.cells.map(_currency, na_action="ignore").dropna()
    if len(others := column.cells[signs.index[signs != signs.head(1).max()]]):
        raise ValueError(f"{column.first(others)}, which is in another currency than the first.")
    numbers = as_numbers(amounts(column), decimal).rename(column.name)
    numbers.attrs[MEASURED] = True
    return numbers


def amounts(column: Column) -> Column:
    """Without its currency, and with words such as "unknown" read as empty."""
    cells = column.cells.map(lambda cell: _CURRENCY.sub("", cell), na_action="ignore")
    return Column(column.name, cells.astype(object), place=column.place)


def parse_labels(column: Column, note: Note, *, as_they_are: bool) -> pd.Series:
    """Each row's label as the file spells it. 1 and 1.0 are one class, and so are Yes and yes.

    Args:
        as_they_are: Every spelling of a word is a class.
    """
    numbers = _as_they_stand(column)
    if numbers is not None and numbers.notna().all():
        return _typed(commonest_spelling(column.cells, numbers)).rename(column.name)
    labels = column.cells if as_they_are else unified(column, note)
    spellings = sorted(set(labels))
    if len({folded(label).rstrip(".") for label in spellings}) < len(spellings):
        note(f"Some labels look alike, but each spelling is a class of its own: {spellings}.")
    if spellings == ["False", "True"]:
        labels = labels == "True"
    return labels.infer_objects().rename(column.name)


def _as_they_stand(column: Column) -> pd.Series | None:
    return next((r for r in column.readings.values() if r.count() > len(r) / 2), None)


def _currency(cell: str) -> str | None:
    return found[0].strip() if (found := _CURRENCY.search(cell)) else None


def _are_measurements(numbers: pd.Series) -> bool:
    """Grades and codes are few, or they count up from 0 or 1 with several rows to each."""
    counts = numbers.value_counts().sort_index()
    values, start = counts.index.to_numpy(), counts.index[0]
    if start in (0, 1) and np.array_equal(values, start + np.arange(len(values))):
        return len(values) > _MANY and counts.min() < _RARE
    most = _SOME if (values % 1).any() else _MANY
    return len(values) > most or (len(values) > _FEW and counts.median() < _RARE)


def _typed(labels: pd.Series) -> pd.Series:
    """Numbers as ``pandas.read_csv`` gives them, unless that would change how they are spelled."""
    for kind in (int, float):
        with suppress(ValueError):
            values = {label: kind(label) for label in labels.unique()}
            if all(str(value) in (label, f"{label}.0") for label, value in values.items()):
                return labels.map(values)
    return labels.infer_objects()
