"""Detect summary rows: totals, subtotals and averages.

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
_MAX_SHARE_OF_SUBTOTALS = 0.34  # derived: a third, as each sums at least two other rows
_MIN_TERMS = 5  # of a total without a summary word, since fewer may add up by chance; a guess
_ROWS_IN_QUICK_CHECK = 200  # affects only speed; by hand


def total_lines(grid: pd.DataFrame) -> list[int]:
    """Return the lines of the summary rows. ``grid`` holds text or NaN, indexed by line."""
    groups = [lines for _, cells in grid.items() for lines in _lines_by_word(cells)]
    groups = [lines for lines in groups if len(lines) <= _MAX_SHARE_OF_SUBTOTALS * len(grid)]
    summary_like = {line for lines in groups if _lack_text(grid.loc[lines]) for line in lines}
    ordinary = grid.drop(index=list(summary_like))
    if ordinary.empty:
        return []
    totals = {
        line
        for lines in groups
        if _add_up(grid.loc[lines], ordinary.drop(index=lines, errors="ignore"))
        or (summary_like.issuperset(lines) and _stand_apart(grid.loc[lines], ordinary))
        for line in lines
    }
    rest = grid.drop(index=list(totals))
    if len(rest) > _MIN_TERMS:  # A total without a word comes first or last.
        for end, others in ((rest.iloc[-1:], rest.iloc[:-1]), (rest.iloc[:1], rest.iloc[1:])):
            min_columns = 1 if _skip_a_full_column(end, others) else 2
            if _add_up(end, others, min_columns):
                totals.add(end.index[0])
    return sorted(totals)


def _summary_word(cell: str) -> str | None:
    match = None if cell[-1].isdecimal() else _SUMMARY.fullmatch(folded(cell))
    return match[1] or match[2] or match[3] if match else None


def _lines_by_word(cells: pd.Series) -> list[pd.Index]:
    """Return the lines of the cells with a summary word such as "total", grouped by that word."""
    words = cells.map({cell: _summary_word(cell) for cell in cells.dropna().unique()})
    return list(words.groupby(words).groups.values())


def _lack_text(rows: pd.DataFrame) -> bool:
    """Return whether the rows hold only numbers, placeholders and summary words."""
    cells = rows.stack().dropna().unique()
    return all(is_number(cell) or is_placeholder(cell) or _summary_word(cell) for cell in cells)


def _stand_apart(rows: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Return whether the rows are one footer, or leave an otherwise full column empty."""
    is_footer = len(rows) == 1 and rows.index[0] > others.index[-1]
    return is_footer or _skip_a_full_column(rows, others)


def _skip_a_full_column(rows: pd.DataFrame, others: pd.DataFrame) -> bool:
    """Return whether all the rows leave a column empty that all the others fill."""
    return bool((rows.isna().all() & others.notna().all()).any())


def _add_up(rows: pd.DataFrame, others: pd.DataFrame, min_columns: int = 1) -> bool:
    """Return whether the rows sum the others in half of their numeric columns or more."""
    numeric = [i for i, cells in rows.items() if cells.notna().all() and all(map(is_number, cells))]
    n_sums = sum(any(_is_sum(rows[i], others[i], mark) for mark in MARKS) for i in numeric)
    return n_sums >= max(min_columns, len(numeric) / 2)


def _values(cells: pd.Series, mark: str) -> np.ndarray:
    numbers = {cell: number(cell, mark) for cell in cells.dropna().unique()}
    return np.nan_to_num(cells.map(numbers).to_numpy(dtype=float))


def _is_sum(totals: pd.Series, terms: pd.Series, mark: str) -> bool:
    """Return whether ``totals`` and ``terms`` have the same sum, and it exceeds every term.

    Without the second condition, many rows of a column centred on zero would pass.
    """
    total = _values(totals, mark).sum()
    # The first rows are usually enough to rule a sum out.
    for cells in (terms.iloc[:_ROWS_IN_QUICK_CHECK], terms):
        values = _values(cells, mark)
        if abs(total) <= np.abs(values).max(initial=0):
            return False
    return math.isclose(total, values.sum(), rel_tol=1e-3)  # Spreadsheets save rounded numbers.
