"""Detect columns that identify a row rather than describe it.

A table is often sorted by class or by time. Trees then read the class off the row's number, and
cross-validation reports an error that no new row will have.
"""

import re

import numpy as np
import pandas as pd

from .cells import NEARLY_ALL, Column, has_fractions, is_date, is_number

_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][a-z]*|#")
_ID_WORDS = {"id", "uid", "uuid", "guid", "identifier"}
_LAST_WORDS = _ID_WORDS | {"key", "no", "nr", "num", "number", "ref", "#"}
_INDEX_WORDS = {"index", "idx", "row", "rowid", "rownames", "serial", "unnamed"}
_MIN_ROWS = 10  # Fewer may all differ, or count up, by chance. A guess.
_MIN_DENSITY_IF_SORTED = 0.25  # the share of its range that a filtered row number fills; a guess


def is_identifier(column: Column) -> bool:
    """Return whether the column holds row numbers or keys, judging by its values and name."""
    cells = column.cells.dropna()
    distinct_share = cells.nunique() / len(cells)
    if distinct_share <= 1 / 2:
        return False
    is_named_like_id = _has_identifier_name(str(column.name))
    if column.readings:
        integers = [values for values in column.readings.values() if not has_fractions(values)]
        return bool(integers) and (is_named_like_id or _are_row_numbers(integers[0].dropna()))
    if cells.map(is_date).mean() > 1 / 2:
        return False
    if is_named_like_id:
        return True
    is_text = cells.map(is_number).mean() <= 1 / 2
    return is_text and distinct_share >= NEARLY_ALL and len(cells) >= _MIN_ROWS


def _has_identifier_name(name: str) -> bool:
    words = [word.casefold() for word in _WORD.findall(name)]
    if not words:
        return False
    return words[0] in _ID_WORDS or words[-1] in _LAST_WORDS or {*words} <= _INDEX_WORDS


def _are_row_numbers(numbers: pd.Series) -> bool:
    """Return whether they count rows, in any constant step, shuffled, or with some filtered out."""
    if len(numbers) < _MIN_ROWS:
        return False
    steps = np.diff(numbers)
    if np.mean(steps == 1) >= NEARLY_ALL and numbers.nunique() > len(numbers) / 2:
        return True  # The numbers of concatenated files restart, so they need not be unique.
    if not numbers.is_unique:
        return False
    density = len(numbers) / (numbers.max() - numbers.min() + 1)
    if (steps > 0).all() or (steps < 0).all():
        return density >= _MIN_DENSITY_IF_SORTED or len(set(steps)) == 1
    return density >= NEARLY_ALL
