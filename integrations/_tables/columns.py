"""Decide whether a column holds numbers, dates or categories, and read it so."""

from collections.abc import Callable, Iterable

import pandas as pd

from .cells import MARKS, Column, dates, is_date, is_local_date, is_placeholder
from .decoding import folded
from .formats import PANDAS_NONE, Format, as_numbers

Note = Callable[[str], None]

_SURELY, _MOSTLY = 0.9, 0.5
_SPELLINGS_SHOWN = 3


def decimal_mark(columns: Iterable[Column], separator: str) -> str | None:
    """The decimal mark that the table's numbers prove, if they agree on one."""
    marks = {mark for column in columns if len(column.readings) == 1 for mark in column.readings}
    if not marks and separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def parse(
    column: Column, decimal: str | None, note: Note, *, unify: bool
) -> tuple[pd.Series, Format]:
    """The column's values, and how they were written.

    Args:
        decimal: Settles numbers such as 1,234, which can be read in two ways.
        unify: Whether spellings that differ only in case or spacing are one category.
    """
    # Words such as "none" and "unknown" are categories if the column holds nothing else.
    only_words = not column.literal and all(map(is_placeholder, column.cells.dropna()))
    if column.readings and not only_words:
        numbers = as_numbers(column, decimal)
        mark = next(iter(column.readings)) if len(column.readings) == 1 else decimal
        whole = bool((numbers.dropna() % 1 == 0).all())
        return numbers, Format(kind="number", decimal=mark, whole=whole)
    if not only_words:
        if (found := _as_dates(column, note)) is not None:
            return found
        _check_is_text(column, note)
    cells = column.cells
    if unify:
        cells = unified(column, note)
        if (cells == PANDAS_NONE).any() and cells.isna().any():
            note(f"Empty cells in column {column.name!r} join its category {PANDAS_NONE!r}.")
            cells = cells.fillna(PANDAS_NONE)
    # Ranked by first appearance, which unlike the alphabet is the same in every code page.
    categories = cells.dropna().unique().tolist()
    return cells.astype(pd.CategoricalDtype(categories)), Format(kind="text", categories=categories)


def unified(column: Column, note: Note) -> pd.Series:
    """The cells, with those that differ only in case or spacing in their commonest spelling."""
    cells = commonest_spelling(column.cells, column.cells.map(folded, na_action="ignore"))
    changed = column.cells.notna() & (cells != column.cells)
    if pairs := list(dict(zip(column.cells[changed], cells[changed], strict=True)).items()):
        shown = ", ".join(f"{old!r} as {new!r}" for old, new in pairs[:_SPELLINGS_SHOWN])
        more = " and so on" if len(pairs) > _SPELLINGS_SHOWN else ""
        note(
            f"Column {column.name!r} is read without regard to case or spacing: {shown}{more}. "
            "Pass its name to --keep if they differ."
        )
    return cells


def commonest_spelling(cells: pd.Series, meanings: pd.Series) -> pd.Series:
    """Each cell as its meaning is most often spelled; in a tie, as it is first spelled."""
    counts = cells.map(cells.value_counts())
    ranked = counts.dropna().sort_values(ascending=False, kind="stable").index
    spellings = cells[ranked].groupby(meanings[ranked]).first()
    return meanings.map(spellings).astype(object)


def _as_dates(column: Column, note: Note) -> tuple[pd.Series, Format] | None:
    filled = column.cells.dropna()
    stated = filled if column.literal else filled[~filled.map(is_placeholder)]
    needed = len(stated) if column.literal else int(_MOSTLY * len(stated)) + 1
    if stated.map(is_date).sum() < needed:
        return None
    orders = _possible_orders(stated[stated.map(is_local_date)])
    readings = [dates(column.cells, dayfirst) for dayfirst in orders]
    if not readings or readings[0].count() < needed:
        return None
    if len(differing := column.cells[readings[0].notna() & (readings[0] != readings[-1])]):
        raise ValueError(
            f"{column.first(differing)}, where the day or the month may come first. "
            "Save dates as YYYY-MM-DD."
        )
    if len(odd := stated[readings[0][stated.index].isna()]):
        note(f"Cells that are no dates are read as empty: {column.first(odd)}, of {len(odd)} such.")
    return readings[0], Format(kind="date", dayfirst=orders[0])


def _possible_orders(local_dates: pd.Series) -> list[bool]:
    """The values of ``dayfirst`` under which no month exceeds 12."""
    if local_dates.empty or local_dates.str.match(r"\d+\.").all():
        return [True]
    first, second = local_dates.str.extract(r"(\d+)\D(\d+)").astype(int).max()
    return [dayfirst for dayfirst, month in ((True, second), (False, first)) if month <= 12]


def _check_is_text(column: Column, note: Note) -> None:
    """One slip must not quietly turn a column of measurements into categories."""
    cells = column.cells.dropna()
    unread = [{c for c, value in column.numbers(mark).items() if value is None} for mark in MARKS]
    odd = min((cells[cells.isin(texts)] for texts in unread), key=len)
    stated = len(cells) if column.literal else (~cells.map(is_placeholder)).sum()
    share = 1 - len(odd) / stated
    if share >= _SURELY or not set.intersection(*unread):
        raise ValueError(
            f"{column.first(odd)}, which is not a number written like the column's others. "
            "Correct the cell or empty it, or pass the column to --drop."
        )
    if share > _MOSTLY:
        note(f"A column of mostly numbers is read as text, because {column.first(odd)}.")
