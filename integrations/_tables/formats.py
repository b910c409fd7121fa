"""Each column's format as plain data, so that a saved model parses new rows in the same way."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from optuna_mobo._errors import warn

from .cells import MARKS, Column, dates, has_fractions, is_empty, is_placeholder
from .decoding import folded, normalised

ATTRIBUTE = "optuna_mobo:formats"  # in `DataFrame.attrs`
NO_FEATURE = ("target", "unused")
PANDAS_NONE = "None"  # A category here, but `pandas.read_csv` makes it an empty cell.


class Format(TypedDict, total=False):
    kind: Literal["number", "date", "text", "target", "unused"]
    decimal: str | None  # None if the table left it ambiguous
    whole: bool  # Every number is an integer.
    dayfirst: bool
    categories: list[str]


def formats_of(table: Any) -> dict[Hashable, Format] | None:
    """Return the formats that ``read_table`` recorded, except for columns changed since."""
    if not isinstance(table, pd.DataFrame) or ATTRIBUTE not in table.attrs:
        return None
    formats = table.attrs[ATTRIBUTE]
    changed = {name for name, values in table.items() if not _conforms(values, formats.get(name))}
    return {name: form for name, form in formats.items() if name not in changed}


def reread(values: pd.Series, form: Format) -> pd.Series:
    """Return a column of new rows as ``read_table`` would. Pandas may have parsed it already."""
    if form["kind"] == "number" and values.dtype.kind in "iuf":
        if form["decimal"] == "," and form["whole"] and has_fractions(values):
            raise ValueError(
                f"Column {values.name!r} has fractions, but in the table a point groups thousands. "
                "Pass decimal=',' and thousands='.' to pandas.read_csv."
            )
        return values
    if form["kind"] == "date" and values.dtype.kind == "M":
        return values
    decimal_mark = form.get("decimal") or "."
    texts = [None if pd.isna(value) else as_text(value, decimal_mark) for value in values]
    column = Column(values.name, pd.Series(texts, dtype=object), place="row")
    if form["kind"] == "number":
        return as_numbers(column, form["decimal"])
    if form["kind"] == "date":
        return _reread_dates(column, form["dayfirst"])
    return _reread_categories(column, form["categories"])


def as_numbers(column: Column, decimal: str | None) -> pd.Series:
    """Return the column as floats. ``decimal`` is the mark for ambiguous numbers such as 1,234."""
    readings = column.readings
    if not readings:
        unreadable = min(map(column.unreadable, decimal or MARKS), key=len)
        cells = column.cells[column.cells.isin(unreadable)]
        raise ValueError(f"{column.first(cells)}, not a number.")
    if len(readings) == 1:
        return next(iter(readings.values()))
    differing = column.cells[(readings[MARKS[0]] - readings[MARKS[1]]).abs() > 0]
    if decimal is None and len(differing):
        raise ValueError(
            f"{column.first(differing)}, where the mark may be decimal or may group "
            "thousands. Pass --decimal point or --decimal comma."
        )
    return readings[decimal or "."]


def _conforms(values: pd.Series, form: Format | None) -> bool:
    if form is None or form["kind"] in NO_FEATURE:
        return False
    if form["kind"] == "text":
        return values.dtype == "category" and list(values.cat.categories) == form["categories"]
    if form["kind"] == "date":
        return values.dtype.kind == "M"
    return values.dtype.kind in "iuf" and not (form["whole"] and has_fractions(values))


def as_text(value: Any, decimal_mark: str) -> str | None:
    """Return the text of a cell that pandas may have parsed, or None if it is empty."""
    if isinstance(value, float | np.floating):
        return str(value).replace(".", decimal_mark)
    text = normalised(str(value)).strip()
    return None if is_empty(text) else text


def _reread_dates(column: Column, dayfirst: bool) -> pd.Series:
    parsed = dates(column.cells, dayfirst)
    unreadable = column.cells[parsed.isna()].dropna()
    if len(not_dates := unreadable[[not is_placeholder(cell) for cell in unreadable]]):
        warn(f"Cells that are not dates are read as empty: {column.first(not_dates)}.")
    return parsed


def _reread_categories(column: Column, categories: list[str]) -> pd.Series:
    """Return the cells as the table's categories. An unseen one becomes NaN, with a warning."""
    # Pandas reads TRUE as True, and 01 as 1 if the new rows hold no other text.
    by_meaning = {_meaning(category): category for category in reversed(categories)}
    known = set(categories)
    matches = {
        cell: cell if cell in known else by_meaning.get(_meaning(cell))
        for cell in column.cells.dropna().unique()
    }
    matched = column.cells.map(matches).astype(object)
    if len(unseen := column.cells[matched.isna()].dropna()):
        warn(f"Categories that the table lacked are read as empty: {column.first(unseen)}.")
    if PANDAS_NONE in known:
        matched = matched.mask(column.cells.isna(), PANDAS_NONE)
    return matched.astype(pd.CategoricalDtype(categories))


def _meaning(cell: str) -> str | float:
    """Return a key that is equal for different spellings of one number or word."""
    with suppress(ValueError):
        return float(cell)
    return folded(cell)
