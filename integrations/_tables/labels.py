"""Parse the target's column, as classes or as measurements."""

import re
from contextlib import suppress

import numpy as np
import pandas as pd

from .cells import NEARLY_ALL, Column, is_number, is_placeholder
from .columns import Note, commonest_spelling, unified
from .decoding import folded
from .formats import as_numbers

MEASURED = "optuna_mobo:measured"  # in `Series.attrs`

# How many distinct numbers can still be classes. All four values are guesses.
_MAX_INTEGER_CLASSES = 20
_MAX_FRACTIONAL_CLASSES = 10
_MAX_RARE_CLASSES = 5
_MIN_ROWS_PER_CLASS = 4  # A class with fewer is rare.
_SIGN = r"[A-Z]{0,2}[$\xa2-\xa5\u0e3f\u20a0-\u20c0]|[A-Z]{3}|kr\.?|z\u0142|K\u010d|Ft|Fr\.|Rs\.?|Rp"
_CURRENCY = re.compile(rf"(?:^|(?<=^[-(]))(?:{_SIGN})\s*(?=[-\d.,])|(?<=\d)\s*(?:{_SIGN})(?=\)?$)")


def holds_measurements(column: Column) -> bool:
    """Return whether the target's numbers are unlike grades or codes, or too many for classes."""
    numbers = _plain_numbers(column)
    if numbers is not None and _are_measurements(numbers.dropna()):
        return True
    present = amounts(column).cells.dropna()
    present = present[~present.map(is_placeholder).astype(bool)]
    mostly_distinct = present.nunique() > len(column.cells) / 2
    return mostly_distinct and bool(present.map(is_number).mean() >= NEARLY_ALL)


def parse_measurements(column: Column, decimal: str | None) -> pd.Series:
    """Return the target as floats, with NaN for placeholders.

    ``decimal`` is the mark for ambiguous numbers such as 1,234.
    """
    signs = column.cells.map(_currency, na_action="ignore").dropna()
    if len(others := column.cells[signs.index[signs != signs.head(1).max()]]):
        raise ValueError(f"{column.first(others)}, which is in another currency than the first.")
    numbers = as_numbers(amounts(column), decimal).rename(column.name)
    numbers.attrs[MEASURED] = True
    return numbers


def amounts(column: Column) -> Column:
    """Return the column without currency signs, and with words such as "unknown" read as empty."""
    cells = column.cells.map(lambda cell: _CURRENCY.sub("", cell), na_action="ignore")
    return Column(column.name, cells.astype(object), place=column.place)


def parse_labels(column: Column, note: Note, *, verbatim: bool) -> pd.Series:
    """Return each row's label as the file spells it.

    1 and 1.0 are one class. So are Yes and yes, unless ``verbatim``.
    """
    numbers = _plain_numbers(column)
    if numbers is not None and numbers.notna().all():
        return _typed(commonest_spelling(column.cells, numbers)).rename(column.name)
    labels = column.cells if verbatim else unified(column, note)
    spellings = sorted(set(labels))
    if len({folded(label).rstrip(".") for label in spellings}) < len(spellings):
        note(f"Some labels look alike, but each spelling is a class of its own: {spellings}.")
    if spellings == ["False", "True"]:
        labels = labels == "True"
    return labels.infer_objects().rename(column.name)


def _plain_numbers(column: Column) -> pd.Series | None:
    """Return the column as numbers, if all of it is readable and most cells have a value."""
    readings = column.readings.values()
    return next((values for values in readings if values.count() > len(values) / 2), None)


def _currency(cell: str) -> str | None:
    return match[0].strip() if (match := _CURRENCY.search(cell)) else None


def _are_measurements(numbers: pd.Series) -> bool:
    """Return False for grades and codes: few values, or a count from 0 or 1 with none rare."""
    counts = numbers.value_counts().sort_index()
    values, start = counts.index.to_numpy(), counts.index[0]
    if start in (0, 1) and np.array_equal(values, start + np.arange(len(values))):
        return len(values) > _MAX_INTEGER_CLASSES and counts.min() < _MIN_ROWS_PER_CLASS
    if len(values) > (_MAX_FRACTIONAL_CLASSES if (values % 1).any() else _MAX_INTEGER_CLASSES):
        return True
    return len(values) > _MAX_RARE_CLASSES and counts.median() < _MIN_ROWS_PER_CLASS


def _typed(labels: pd.Series) -> pd.Series:
    """Return the labels as numbers, as ``pandas.read_csv`` would, if that keeps their spelling."""
    for number_type in (int, float):
        with suppress(ValueError):
            values = {label: number_type(label) for label in labels.unique()}
            if all(str(value) in (label, f"{label}.0") for label, value in values.items()):
                return labels.map(values)
    return labels.infer_objects()
