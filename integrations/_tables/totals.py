"""Rows that sum up other rows.

A word alone proves nothing: "total" is also a kind of loss, and "average" a grade.
"""

import math
import re

import numpy as np
import pandas as pd

from .cells import MARKS, is_number, is_placeholder, number
from .decoding import folded

_WORDS = (
    r"(?:grand |sub-? ?|sous-)?total(?:s|e|es|en)?|totaal|totaux|sum|suma|summa|somme"
    r"|(?:gesamt|zwischen)?summe|(?:ins)?gesamt|итого|всего|合計|合计|总计"
)
_STATISTICS = "average|avg|mean|median|min|max|count|overall"
_SUMMARY = re.compile(rf"({_WORDS})\b.*|.*\b({_WORDS})[:.]?|({_STATISTICS})[:.]?")
_MOST_ROWS = 0.34  # Subtotals sum two rows or more each.
_ROUNDING = 1e-3
_FEWEST_TERMS = 5
_GLANCE = 200  # rows


def total_lines(grid: pd.DataFrame) -> list[int]:
    """The lines of totals, subtotals and averages. ``grid`` holds text or NaN, indexed by line."""
    groups = [lines for _, cells in grid.items() for lines in _lines_by_word(cells)]
    groups = [lines for lines in groups if len(lines) <= _MOST_ROWS * len(grid)]
    worded = {line for lines in groups if _are_bare(grid.loc[lines]) for line in lines}
    ordinary = grid.drop(index=list(worded))
    if ordinary.empty:
        return []
    found = {
        line
        for lines in groups
        if _sum_up(grid.loc[lines], ordinary.drop(index=lines, errors="ignore"))
        or (worded.issuperset(lines) and _stand_apart(grid.loc[lines], ordinary))
        for line in lines
    }
    rest = grid.drop(index=list(found))
    if len(rest) > _FEWEST_TERMS:  # A total without a word comes first or last.
        for end, others in ((rest.iloc[-1:], rest.iloc[:-1]), (rest.iloc[:1], rest.iloc[1:])):
            if _sum_up(end, others, needed=1 if _leave_gaps(end, others) else 2):
                found.add(end.index[0])
    return sorted(found)


def _summary_word(cell: str) -> str | None:
    match = None if cell[-1].isdecimal() else _SUMMARY.fullmatch(folded(cell))
    return match[1] or match[2] or match[3] if match else None


def _lines_by_word(cells: pd.Series) -> list[pd.Index]:
    words = cells.map({cell: _summary_word(cell) for cell in cells.dropna().unique()})
    return list(words.groupby(words).groups.values())


def _are_bare(rows: pd.DataFrame) -> bool:
    """Whether the rows hold nothing but numbers and the words of a summary."""
    cells = rows.stack().dropna().unique()
    return all(is_number(cell) or is_placeholder(cell) or _summary_word(cell) for cell in cells)


def _stand_apart(rows: pd.DataFrame, others: pd.DataFrame) -> bool:
    is_footer = len(rows) == 1 and rows.index[0] > others.index[-1]
    return is_footer or _leave_gaps(rows, others)


def _leave_gaps(rows: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Whether all the rows leave a column empty that all the others fill."""
    return bool((rows.isna().all() & others.notna().all()).any())


def _sum_up(rows: pd.DataFrame, others: pd.DataFrame, needed: int = 1) -> bool:
    """Whether, in half of their columns of numbers, the rows add up to what the others do."""
    numeric = [
        at for at, cells in rows.items() if cells.notna().all() and all(map(is_number, cells))
    ]
    equal = sum(any(_is_sum(rows[at], others[at], mark) for mark in MARKS) for at in numeric)
    return equal >= max(needed, len(numeric) / 2)


def _values(cells: pd.Series, mark: str) -> np.ndarray:
    numbers = {cell: number(cell, mark) for cell in cells.dropna().unique()}
    return np.nan_to_num(cells.map(numbers).to_numpy(dtype=float))


def _is_sum(totals: pd.Series, terms: pd.Series, mark: str) -> bool:
    """A sum must also exceed its terms: in a column centred on zero, many rows would pass."""
    total = _values(totals, mark).sum()
    for cells in (terms.iloc[:_GLANCE], terms):  # A glance settles it for most rows, and is quick.
        values = _values(cells, mark)
        if abs(total) <= np.abs(values).max(initial=0):
            return False
    return math.isclose(total, values.sum(), rel_tol=_ROUNDING)
