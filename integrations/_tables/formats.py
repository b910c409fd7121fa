"""How a table wrote each column, as plain data, so that a model reads new rows in the same way."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from optuna_mobo._errors import warn

from .cells import MARKS, Column, dates, is_empty, is_placeholder
from .decoding import folded, normalised

ATTRIBUTE = "optuna_mobo:formats"  # in `DataFrame.attrs`
NO_FEATURE = ("target", "unused")
PANDAS_NONE = "None"  # A category to us, but `pandas.read_csv` makes it an empty cell.


class Format(TypedDict, total=False):
    kind: Literal["number", "date", "text", "target", "unused"]
    decimal: str | None  # None if nothing proved it
    whole: bool
    dayfirst: bool
    categories: list[str]


def formats_of(table: Any) -> dict[Hashable, Format] | None:
    """The formats of a table from ``read_table``, but for columns that were changed since."""
    if not isinstance(table, pd.DataFrame) or ATTRIBUTE not in table.attrs:
        return None
    formats = table.attrs[ATTRIBUTE]
    changed = {name for name, values in table.items() if not _fits(values, formats.get(name))}
    return {name: form for name, form in formats.items() if name not in changed}


def reread(values: pd.Series, form: Format) -> pd.Series:
    """A column of new rows, as ``read_table`` would give it. Pandas may have parsed it already."""
    if form["kind"] == "number" and values.dtype.kind in "iuf":
        if form["decimal"] == "," and form["whole"] and _has_fractions(values):
            raise ValueError(
                f"Column {values.name!r} has fractions, but in the table a point groups thousands. "
                "Pass decimal=',' and thousands='.' to pandas.read_csv."
            )
        return values
    if form["kind"] == "date" and values.dtype.kind == "M":
        return values
    point = form.get("decimal") or "."
    texts = [None if pd.isna(value) else as_text(value, point) for value in values]
    column = Column(values.name, pd.Series(texts, dtype=object), place="row")
    if form["kind"] == "number":
        return as_numbers(column, form["decimal"])
    if form["kind"] == "date":
        return _reread_dates(column, form["dayfirst"])
    return _reread_categories(column, form["categories"])


def as_numbers(column: Column, decimal: str | None) -> pd.Series:
    """``decimal`` settles numbers such as 1,234, which can be read in two ways."""
    readings = column.readings
    if not readings:
        by_mark = ([c for c, n in column.numbers(m).items() if n is None] for m in decimal or MARKS)
        unread = min(by_mark, key=len)
        raise ValueError(f"{column.first(column.cells[column.cells.isin(unread)])}, not a number.")
    if len(readings) == 1:
        return next(iter(readings.values()))
    differing = column.cells[(readings[MARKS[0]] - readings[MARKS[1]]).abs() > 0]
    if decimal is None and len(differing):
        raise ValueError(
            f"{column.first(differing)}, where the mark may be decimal or may group "
            "thousands. Pass --decimal point or --decimal comma."
        )
    return readings[decimal or "."]


def _fits(values: pd.Series, form: Format | None) -> bool:
    if form is None or form["kind"] in NO_FEATURE:
        return False
    if form["kind"] == "text":
        return values.dtype == "category" and list(values.cat.categories) == form["categories"]
    if form["kind"] == "date":
        return values.dtype.kind == "M"
    return values.dtype.kind in "iuf" and not (form["whole"] and _has_fractions(values))


def _has_fractions(values: pd.Series) -> bool:
    return bool((values % 1 > 0).any())


def as_text(value: Any, point: str) -> str | None:
    if isinstance(value, float | np.floating):
        return str(value).replace(".", point)
    text = normalised(str(value)).strip()
    return None if is_empty(text) else text


def _reread_dates(column: Column, dayfirst: bool) -> pd.Series:
    parsed = dates(column.cells, dayfirst)
    unread = column.cells[parsed.isna()].dropna()
    if len(odd := unread[[not is_placeholder(cell) for cell in unread]]):
        warn(f"Cells that are no dates are read as empty: {column.first(odd)}.")
    return parsed


def _reread_categories(column: Column, categories: list[str]) -> pd.Series:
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
    with suppress(ValueError):
        return float(cell)
    return folded(cell)
