"""Parse a cell's text as an empty cell, a number or a date."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import pandas as pd

MARKS = ".,"  # the possible decimal marks
NEARLY_ALL = 0.9  # a share of cells or rows whose exceptions are taken for slips; a guess

_EMPTY = {"", "?", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n"}
# These can be real categories, so they count as empty only among numbers or dates.
_DASHES = {"-", "--", "\N{EN DASH}", "\N{EM DASH}"}
_NO_NUMBER = _DASHES | {".", "none", "#div/0!", "#value!", "#num!"}
_NO_VALUE = _NO_NUMBER | {"---", "#ref!", "n.a.", "nat", "missing", "unknown", "tbd", "0000-00-00"}
_CURRENCY_AND_QUOTING = re.compile(r"^=\"|\"$|^'|\s*[$€£¥₹%]\s*")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=\{mark}?\d)(\d*|[1-9]\d{{0,2}}([{group} '\u2019]\d{{3}})+)"
        rf"(\{mark}\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
# Open-ended values such as 3+ or <1, and whether each sorts at (0), above or below its number.
_OPEN_ENDED = {
    re.compile(r"(.+?) ?(?:\+|(?:or|and) (?:more|over|above|less|fewer|under|below))"): 0,
    re.compile(r"(?:[<>]=|[≤≥]) ?(.+)"): 0,
    re.compile(r"(?:>|more than|over|above) ?(.+)"): 1,
    re.compile(r"(?:<|less than|fewer than|under|below) ?(.+)"): -1,
}
_STRICT_BOUND_OFFSET = 1e-4  # relative to the bound; large enough to survive the trees' float32
_PLAIN_DATE = re.compile(  # 2024-01-31, 31 Jan 2024, January 31, 2024
    r"(\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[- ][A-Za-z]+[- ]\d{2,4}|[A-Za-z]+ \d\d?, \d{4})([ T].*)?"
)
_LOCAL_DATE = re.compile(r"\d\d?([-/.])\d\d?\1(\d\d|\d{4})( .*)?")


@dataclass
class Column:
    """A column's text, and its possible readings as numbers."""

    name: Hashable
    cells: pd.Series  # text or NaN, indexed by ``place``
    literal: bool = False  # If true, values such as 3+ and "unknown" stay text.
    place: str = "line"  # what messages call a value of the index

    def unreadable(self, mark: str) -> set[str]:
        """Return the distinct cells that are not numbers under the decimal ``mark``."""
        return {cell for cell, value in self._numbers(mark) if value is None}

    @cached_property
    def readings(self) -> dict[str, pd.Series]:
        """The column as numbers, for each decimal mark under which every cell is readable."""
        readings = {}
        for mark in MARKS:
            numbers = dict(takewhile(lambda pair: pair[1] is not None, self._numbers(mark)))
            if len(numbers) == self.cells.nunique():
                readings[mark] = self.cells.map(numbers).astype(float)
        return readings

    def first(self, cells: pd.Series) -> str:
        """Return a phrase for a message, which locates and quotes the first of ``cells``."""
        return f"{self.place} {cells.index[0]} has {cells.iloc[0]!r} in column {self.name!r}"

    def _numbers(self, mark: str) -> Iterator[tuple[str, float | None]]:
        read = _plain_number if self.literal else number
        return ((cell, read(cell, mark)) for cell in self.cells.dropna().unique())


def is_empty(cell: str) -> bool:
    return cell.casefold() in _EMPTY


def is_placeholder(cell: str) -> bool:
    """Return whether the cell is a stand-in for a missing value, such as - or "unknown"."""
    return cell.casefold() in _NO_VALUE


def is_number(cell: str) -> bool:
    return not is_placeholder(cell) and any(number(cell, mark) is not None for mark in MARKS)


def is_date(cell: str) -> bool:
    return not is_placeholder(cell) and bool(_PLAIN_DATE.fullmatch(cell) or is_local_date(cell))


def is_local_date(cell: str) -> bool:
    """Return whether the day and month are numbers, in an order that depends on the country."""
    return bool(_LOCAL_DATE.fullmatch(cell))


def has_fractions(values: pd.Series) -> bool:
    return bool((values % 1 > 0).any())


def number(cell: str, mark: str) -> float | None:
    """Return the cell's number under the decimal ``mark``, NaN for a placeholder, or else None.

    ``3+`` is 3 and ``>3`` is slightly more, so that both keep their order among the numbers.
    """
    if (value := _plain_number(cell, mark)) is not None:
        return value
    if is_placeholder(cell):
        return math.nan
    for pattern, side in _OPEN_ENDED.items():
        if (match := pattern.fullmatch(cell.casefold())) and not is_placeholder(match[1]):
            if (bound := _plain_number(match[1], mark)) is None:
                return None
            return bound + side * _STRICT_BOUND_OFFSET * (abs(bound) or 1)
    return None


def dates(cells: pd.Series, dayfirst: bool) -> pd.Series:
    """Return the cells as UTC dates, with NaT for any other text.

    ``dayfirst`` does not apply where the year comes first.
    """

    def read(pattern: re.Pattern[str], dayfirst: bool) -> pd.Series:
        matches = [isinstance(cell, str) and bool(pattern.fullmatch(cell)) for cell in cells]
        parsed = pd.to_datetime(
            cells.where(matches), format="mixed", dayfirst=dayfirst, utc=True, errors="coerce"
        )
        return parsed.dt.as_unit("us")

    return read(_PLAIN_DATE, False).fillna(read(_LOCAL_DATE, dayfirst))


def _plain_number(cell: str, mark: str) -> float | None:
    """Return what :func:`number` does, but without open-ended values or most placeholders."""
    if cell.removeprefix("-").replace(mark, "", 1).isdecimal():  # the usual case, done quickly
        return float(cell.replace(mark, "."))
    if cell.casefold() in _NO_NUMBER:
        return math.nan
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    # Accountants write -300 as (300) or 300-.
    text = re.sub(r"^\((.*)\)$|^(.*\d)-$", r"-\1\2", _CURRENCY_AND_QUOTING.sub("", text))
    if not _NUMBER[mark].fullmatch(text):
        return None
    value = float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return value / 100 if "%" in cell else value
