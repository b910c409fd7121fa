"""Decide whether a column holds numbers, dates or categories, and parse it."""

from collections.abc import Callable, Iterable

import pandas as pd

from .cells import MARKS, NEARLY_ALL, Column, dates, is_date, is_local_date, is_placeholder
from .decoding import folded
from .formats import PANDAS_NONE, Format, as_numbers

Note = Callable[[str], None]

_MAX_SPELLINGS_SHOWN = 3  # in one warning; by hand


def decimal_mark(columns: Iterable[Column], separator: str) -> str | None:
    """Return the decimal mark that the unambiguous columns agree on, or None."""
    marks = {mark for column in columns if len(column.readings) == 1 for mark in column.readings}
    if not marks and separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def parse(
    column: Column, decimal: str | None, note: Note, *, unify: bool
) -> tuple[pd.Series, Format]:
    """Return the column's values, and the format in which they were written.

    Args:
        decimal: The decimal mark for ambiguous numbers such as 1,234.
        unify: Whether spellings that differ only in case or spacing are one category.
    """
    # Words such as "none" and "unknown" are categories if the column holds nothing else.
    only_placeholders = not column.literal and all(map(is_placeholder, column.cells.dropna()))
    if column.readings and not only_placeholders:
        numbers = as_numbers(column, decimal)
        mark = next(iter(column.readings)) if len(column.readings) == 1 else decimal
        whole = bool((numbers.dropna() % 1 == 0).all())
        return numbers, Format(kind="number", decimal=mark, whole=whole)
    if not only_placeholders:
        if (parsed := _as_dates(column, note)) is not None:
            return parsed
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
    """Return the cells, merging spellings that differ only in case or spacing."""
    cells = commonest_spelling(column.cells, column.cells.map(folded, na_action="ignore"))
    changed = column.cells.notna() & (cells != column.cells)
    if pairs := list(dict(zip(column.cells[changed], cells[changed], strict=True)).items()):
        shown = ", ".join(f"{old!r} as {new!r}" for old, new in pairs[:_MAX_SPELLINGS_SHOWN])
        more = " and so on" if len(pairs) > _MAX_SPELLINGS_SHOWN else ""
        note(
            f"Column {column.name!r} is read without regard to case or spacing: {shown}{more}. "
            "Pass its name to --keep if they differ."
        )
    return cells


def commonest_spelling(cells: pd.Series, meanings: pd.Series) -> pd.Series:
    """Return each cell in the commonest spelling of its meaning. Ties go to the earliest."""
    counts = cells.map(cells.value_counts())
    ranked = counts.dropna().sort_values(ascending=False, kind="stable").index
    spellings = cells[ranked].groupby(meanings[ranked]).first()
    return meanings.map(spellings).astype(object)


def _as_dates(column: Column, note: Note) -> tuple[pd.Series, Format] | None:
    """Return the dates and their format, or None if too few cells are dates."""
    filled = column.cells.dropna()
    present = filled if column.literal else filled[~filled.map(is_placeholder)]
    min_dates = len(present) if column.literal else len(present) // 2 + 1
    if present.map(is_date).sum() < min_dates:
        return None
    orders = _possible_orders(present[present.map(is_local_date)])
    readings = [dates(column.cells, dayfirst) for dayfirst in orders]
    if not readings or readings[0].count() < min_dates:
        return None
    if len(differing := column.cells[readings[0].notna() & (readings[0] != readings[-1])]):
        raise ValueError(
            f"{column.first(differing)}, where the day or the month may come first. "
            "Save dates as YYYY-MM-DD."
        )
    if len(not_dates := present[readings[0][present.index].isna()]):
        first = column.first(not_dates)
        note(f"Cells that are not dates are read as empty: {first} ({len(not_dates)} in all).")
    return readings[0], Format(kind="date", dayfirst=orders[0])


def _possible_orders(local_dates: pd.Series) -> list[bool]:
    """Return the values of ``dayfirst`` under which no month exceeds 12."""
    if local_dates.empty or local_dates.str.match(r"\d+\.").all():
        return [True]
    first, second = local_dates.str.extract(r"(\d+)\D(\d+)").astype(int).max()
    return [dayfirst for dayfirst, month in ((True, second), (False, first)) if month <= 12]


def _check_is_text(column: Column, note: Note) -> None:
    """Refuse a column of nearly all numbers, and warn of one that is mostly numbers.

    Otherwise one typing error would silently turn measurements into categories.
    """
    cells = column.cells.dropna()
    unreadable = [column.unreadable(mark) for mark in MARKS]
    not_numbers = min((cells[cells.isin(texts)] for texts in unreadable), key=len)
    n_present = len(cells) if column.literal else (~cells.map(is_placeholder)).sum()
    numeric_share = 1 - len(not_numbers) / n_present
    if numeric_share >= NEARLY_ALL or not set.intersection(*unreadable):
        raise ValueError(
            f"{column.first(not_numbers)}, which is not a number written like the column's others. "
            "Correct the cell or empty it, or pass the column to --drop."
        )
    if numeric_share > 1 / 2:
        note(f"A column of mostly numbers is read as text, because {column.first(not_numbers)}.")
