"""Read a column of cells as numbers, dates or categories."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from optuna_mobo._errors import warn

from .decoding import folded

_EMPTY = {"", "?", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n"}
# These can be real categories, so they count as empty only among numbers.
_NO_NUMBER = {"-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "none", "#div/0!", "#value!", "#num!"}
_DECORATION = re.compile(r"^=\"|\"$|^'|\s*[$€£¥₹%]\s*")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)"
        rf"(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN_DATE = re.compile(  # 2024-01-31, 31 Jan 2024, January 31, 2024
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[- ][A-Za-z]+[- ]\d{2,4}|[A-Za-z]+ \d\d?, \d{4})([ T].*)?"
)
_LOCAL_DATE = re.compile(r"\d\d?([-/.])\d\d?\1(\d\d|\d{4})( .*)?")
_SURELY_NUMBERS, _MOSTLY_NUMBERS = 0.9, 0.5


@dataclass
class Column:
    name: str
    cells: pd.Series  # text or NaN, indexed by line

    @cached_property
    def readings(self) -> dict[str, pd.Series]:
        """The column as numbers, under each decimal mark that can read all of it."""
        readings = {}
        for mark in _NUMBER:
            numbers = {}
            for cell in self.cells.dropna().unique():
                if (number := _number(cell, mark)) is None:
                    break
                numbers[cell] = number
            else:
                readings[mark] = self.cells.map(numbers).astype(float)
        return readings


def is_empty(cell: str) -> bool:
    return cell.casefold() in _EMPTY


def decimal_mark(columns: Iterable[Column], separator: str) -> str | None:
    """The decimal mark that the table's numbers prove, if they agree on one."""
    marks = {mark for column in columns if len(column.readings) == 1 for mark in column.readings}
    if not marks and separator == ",":
        return "."
    return marks.pop() if len(marks) == 1 else None


def parse(column: Column, decimal: str | None) -> pd.Series:
    """``decimal`` settles numbers such as 1,234, which can be read in two ways."""
    readings = column.readings
    if len(readings) == 1:
        return next(iter(readings.values()))
    if readings:
        differing = column.cells[(readings["."] - readings[","]).abs() > 0]
        if decimal is None and len(differing):
            raise ValueError(
                f"{_first(column, differing)}, where the mark may be decimal or may group "
                "thousands. Pass --decimal point or --decimal comma."
            )
        return readings[decimal or "."]
    if (dates := _dates(column)) is not None:
        return dates
    _check_is_text(column)
    return _categories(column.cells)


def parse_labels(column: Column) -> pd.Series:
    """Each row's class, numbered by first appearance. 1 and 1.0 are one class."""
    numbers = [reading for reading in column.readings.values() if reading.notna().all()]
    labels = numbers[0] if numbers else column.cells
    spellings = sorted(set(column.cells))
    if not numbers and len({folded(label).rstrip(".") for label in spellings}) < len(spellings):
        warn(f"Some labels look alike, but each spelling is a class of its own: {spellings}.")
    return _categories(labels).cat.codes.rename(column.name)


def _categories(cells: pd.Series) -> pd.Series:
    """Ranked by first appearance, which unlike the alphabet is the same in every code page."""
    return cells.astype(pd.CategoricalDtype(cells.dropna().unique()))


def _number(cell: str, mark: str) -> float | None:
    if cell.removeprefix("-").replace(mark, "", 1).isdecimal():  # Most are, and this is quick.
        return float(cell.replace(mark, "."))
    if cell.casefold() in _NO_NUMBER:
        return math.nan
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", _DECORATION.sub("", text))  # accounting
    if not _NUMBER[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return value / 100 if "%" in cell else value


def _dates(column: Column) -> pd.Series | None:
    cells = column.cells.dropna()
    if cells.str.fullmatch(_PLAIN_DATE).all():
        orders = [False]
    elif cells.str.fullmatch(_LOCAL_DATE).all():
        orders = [True] if cells.str.match(r"\d+\.").all() else _possible_orders(cells)
    else:
        return None
    readings = [
        pd.to_datetime(column.cells, format="mixed", dayfirst=dayfirst, utc=True, errors="coerce")
        for dayfirst in orders
    ]
    if not readings or readings[0].count() < len(cells):
        return None
    if len(differing := cells[readings[0].dropna() != readings[-1].dropna()]):
        raise ValueError(
            f"{_first(column, differing)}, where the day or the month may come first. "
            "Save dates as YYYY-MM-DD."
        )
    return readings[0]


def _possible_orders(dates: pd.Series) -> list[bool]:
    """The values of ``dayfirst`` under which no month exceeds 12."""
    first, second = dates.str.extract(r"(\d+)\D(\d+)").astype(int).max()
    return [dayfirst for dayfirst, month in ((True, second), (False, first)) if month <= 12]


def _check_is_text(column: Column) -> None:
    """One slip must not quietly turn a column of measurements into categories."""
    cells = column.cells.dropna()
    unread = [[_number(cell, mark) is None for cell in cells] for mark in _NUMBER]
    odd = cells[min(unread, key=sum)]
    share = 1 - len(odd) / len(cells)
    if share >= _SURELY_NUMBERS or not any(map(all, zip(*unread, strict=True))):
        raise ValueError(
            f"{_first(column, odd)}, which is not a number written like the column's others. "
            "Correct the cell, or empty it."
        )
    if share > _MOSTLY_NUMBERS:
        warn(f"A column of mostly numbers is read as text, because {_first(column, odd)}.")


def _first(column: Column, cells: pd.Series) -> str:
    return f"line {cells.index[0]} has {cells.iloc[0]!r} in column {column.name!r}"
