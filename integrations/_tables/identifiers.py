"""Columns that name a row rather than describe it.

A table is often sorted by class or by time. Trees then read the class off the row's number, and
cross-validation reports an error that no new row will have.
"""

import re

import numpy as np
import pandas as pd

from .cells import Column, is_date, is_number

_WORD = re.compile(r"[A-Z]+(?![a-z])|[^\W\d_][a-z]*|#")
_KEYS = {"id", "uid", "uuid", "guid", "identifier"}
_LAST_WORDS = _KEYS | {"key", "no", "nr", "num", "number", "ref", "#"}
_NAMES = {"index", "idx", "row", "rowid", "rownames", "serial", "unnamed"}
_ENOUGH_ROWS = 10  # Fewer may all differ, or count up, by chance.
_MOSTLY, _NEARLY_ALL = 0.5, 0.9
_DENSE, _DENSE_IF_SORTED = 0.9, 0.25  # of the whole numbers in the column's range


def is_identifier(column: Column) -> bool:
    cells = column.cells.dropna()
    distinct = cells.nunique() / len(cells)
    if distinct <= _MOSTLY:
        return False
    if column.readings:
        whole = [r.dropna() for r in column.readings.values() if not (r % 1 > 0).any()]
        return bool(whole) and (_is_named_so(str(column.name)) or _counts_rows(whole[0]))
    if cells.map(is_date).mean() > _MOSTLY:
        return False
    if _is_named_so(str(column.name)):
        return True
    is_text = cells.map(is_number).mean() <= _MOSTLY
    return is_text and distinct >= _NEARLY_ALL and len(cells) >= _ENOUGH_ROWS


def _is_named_so(name: str) -> bool:
    words = [word.casefold() for word in _WORD.findall(name)]
    return bool(words) and (words[0] in _KEYS or words[-1] in _LAST_WORDS or {*words} <= _NAMES)


def _counts_rows(numbers: pd.Series) -> bool:
    """Row numbers: from any start, in any even step, shuffled, or with some rows filtered out."""
    if len(numbers) < _ENOUGH_ROWS:
        return False
    steps = np.diff(numbers)
    if np.mean(steps == 1) >= _NEARLY_ALL and numbers.nunique() > _MOSTLY * len(numbers):
        return True  # Joined files each start again.
    if not numbers.is_unique:
        return False
    density = len(numbers) / (numbers.max() - numbers.min() + 1)
    if (steps > 0).all() or (steps < 0).all():
        return density >= _DENSE_IF_SORTED or len(set(steps)) == 1
    return density >= _DENSE
