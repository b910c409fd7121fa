"""What a cell says: nothing, a number or a date."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import pandas as pd

MARKS = ".,"

_EMPTY = {"", "?", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n"}
# These can be real categories, so they count as empty only among numbers or dates.
_DASHES = {"-", "--", "\N{EN DASH}", "\N{EM DASH}"}
_NO_NUMBER = _DASHES | {".", "none", "#div/0!", "#value!", "#num!"}
_NO_VALUE = _NO_NUMBER | {"---", "#ref!", "n.a.", "nat", "missing", "unknown", "tbd", "0000-00-00"}
_DECORATION = re.compile(r"^=\"|\"$|^'|\s*[$€£¥₹%]\s*")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)"
        rf"(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
# The open end of a scale, and on which side of its number it sorts.
_BOUNDS = {
    re.compile(r"(.+?) ?(?:\+|(?:or|and) (?:more|over|above|less|fewer|under|below))"): 0,
    re.compile(r"(?:[<>]=|[≤≥]) ?(.+)"): 0,
    re.compile(r"(?:>|more than|over|above) ?(.+)"): 1,
    re.compile(r"(?:<|less than|fewer than|under|below) ?(.+)"): -1,
}
_JUST_BEYOND = 1e-4  # a share of the bound, wide enough for the trees' float32
_PLAIN_DATE = re.compile(  # 2024-01-31, 31 Jan 2024, January 31, 2024
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[- ][A-Za-z]+[- ]\d{2,4}|[A-Za-z]+ \d\d?, \d{4})([ T].*)?"
)
_LOCAL_DATE = re.compile(r"\d\d?([-/.])\d\d?\1(\d\d|\d{4})( .*)?")


@dataclass
class Column:
    name: Hashable
    cells: pd.Series  # text or NaN, indexed by ``place``
    literal: bool = False  # Bounds such as 3+, and words such as "unknown", are text.
    place: str = "line"

    def numbers(self, mark: str) -> dict[str, float | None]:
        """Each distinct cell's number: NaN if it says there is none, and None if unreadable."""
        return dict(self._numbers(mark))

    @cached_property
    def readings(self) -> dict[str, pd.Series]:
        """The column as numbers, under each decimal mark that can read all of it."""
        readings = {}
        for mark in MARKS:
            numbers = dict(takewhile(lambda pair: pair[1] is not None, self._numbers(mark)))
            if len(numbers) == self.cells.nunique():
                readings[mark] = self.cells.map(numbers).astype(float)
        return readings

    def first(self, cells: pd.Series) -> str:
        """Where the first of some of the cells is, for a message."""
        return f"{self.place} {cells.index[0]} has {cells.iloc[0]!r} in column {self.name!r}"

    def _numbers(self, mark: str) -> Iterator[tuple[str, float | None]]:
        read = _plain_number if self.literal else number
        return ((cell, read(cell, mark)) for cell in self.cells.dropna().unique())


def is_empty(cell: str) -> bool:
    return cell.casefold() in _EMPTY


def is_placeholder(cell: str) -> bool:
    return cell.casefold() in _NO_VALUE


def is_number(cell: str) -> bool:
    return not is_placeholder(cell) and any(number(cell, mark) is not None for mark in MARKS)


def is_date(cell: str) -> bool:
    return not is_placeholder(cell) and bool(_PLAIN_DATE.fullmatch(cell) or is_local_date(cell))


def is_local_date(cell: str) -> bool:
    """Whether the day and the month are both numbers, in an order that depends on the country."""
    return bool(_LOCAL_DATE.fullmatch(cell))


def number(cell: str, mark: str) -> float | None:
    """``3+`` is 3, and ``>3`` a little more, so that both keep their place among the numbers."""
    if (value := _plain_number(cell, mark)) is not None:
        return value
    if is_placeholder(cell):
        return math.nan
    for pattern, side in _BOUNDS.items():
        if (match := pattern.fullmatch(cell.casefold())) and not is_placeholder(match[1]):
            bound = _plain_number(match[1], mark)
            return None if bound is None else bound + side * _JUST_BEYOND * (abs(bound) or 1)
    return None


def dates(cells: pd.Series, dayfirst: bool) -> pd.Series:
    """NaT for whatever is no date. ``dayfirst`` does not apply where the year comes first."""

    def read(pattern: re.Pattern[str], dayfirst: bool) -> pd.Series:
        matching = cells.where([isinstance(c, str) and bool(pattern.fullmatch(c)) for c in cells])
        parsed = pd.to_datetime(
            matching, format="mixed", dayfirst=dayfirst, utc=True, errors="coerce"
        )
        return parsed.dt.as_unit("us")

    return read(_PLAIN_DATE, False).fillna(read(_LOCAL_DATE, dayfirst))


def _plain_number(cell: str, mark: str) -> float | None:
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
