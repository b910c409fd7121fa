"""Find the separator, the header and the rows in a table's text."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

from .cells import is_date, is_number
from .decoding import folded

_SEPARATORS = ",;\t| "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t,;]*(?=[\r\n])', re.IGNORECASE)
_LINES_ABOVE_HEADER = 50
_NEARLY_ALL = 0.9
_NO_TABLE = (
    "it holds no table with columns separated by commas, semicolons, tabs or bars. "
    "Save the table as CSV, or name its --encoding."
)
_NO_HEADER = "If there is none, pass --no-header, with the target's position as --target."


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    separator: str
    header: list[str]
    target: int  # an index into the header
    rows: list[Row]


def find_layout(text: str, target: str, *, literal: bool) -> Layout:
    """The header is the line that names ``target``, and the separator is what sets it apart."""
    body, readings = _split_every_way(text)
    found = {
        separator: at
        for separator, rows in readings.items()
        if (at := _find_header(rows, target)) is not None
    }
    if not found:
        raise ValueError(_no_such_column(readings, target))

    # A space also parts the words of names and titles, so it separates only if nothing else does.
    separator = max(found, key=lambda sep: (sep != " ", _filled(readings[sep][found[sep]])))
    _check_quotes(body, separator)
    header, *rows = readings[separator][found[separator] :]
    rows = [row for row in rows if row.cells != header.cells]  # Joined files repeat their header.
    if not literal and _is_data(header, rows):
        raise ValueError(
            f"line {header.line} has {target!r}, but looks like data, not a header. {_NO_HEADER}"
        )
    return Layout(separator, header.cells, _target_column(header.cells, target), rows)


def headerless_layout(text: str, target: str) -> Layout:
    """The separator is one that gives nearly all rows the same width. Positions serve as names."""
    body, readings = _split_every_way(text)
    tables = _tables(readings)
    if not tables:
        raise ValueError(_NO_TABLE)

    def merit(separator: str) -> tuple[bool, float, bool, int]:
        """Commas and spaces also occur inside cells, which the others seldom do."""
        rows, width = tables[separator], _usual_width(tables[separator])
        steady = min(sum(len(row.cells) == width for row in rows) / len(rows), _NEARLY_ALL)
        return separator != " ", steady, separator != ",", width

    separator = max(tables, key=merit)
    _check_quotes(body, separator)
    rows, usual = tables[separator], _usual_width(tables[separator])
    # Separators at the end of every row make no column, so that -1 is the last with a value.
    width = max(at for row in rows for at, cell in enumerate(row.cells[:usual], start=1) if cell)
    if long := next((row for row in rows if any(row.cells[width:])), None):
        raise ValueError(
            f"line {long.line} has {len(long.cells)} cells, but most have {usual}. Put quotes "
            f"around any cell that holds {separator!r}."
        )
    if (at := at_position(target, width)) is None:
        raise ValueError(
            f"without a header, --target is a position from 1 to {width}, or -1 for the last "
            f"column, not {target!r}."
        )
    return Layout(separator, [str(position + 1) for position in range(width)], at, rows)


def at_position(position: str, width: int) -> int | None:
    """The index for a position that counts from 1, or back from -1."""
    if not re.fullmatch(r"-?\d+", position) or not 1 <= abs(int(position)) <= width:
        return None
    return int(position) - 1 if int(position) > 0 else width + int(position)


def _split_every_way(text: str) -> tuple[str, dict[str, list[Row]]]:
    """The text after any hint of Excel's, and its rows under each possible separator."""
    hint = _EXCEL_HINT.match(text)
    body = text[hint.end() :] if hint else text
    return body, {sep: _split(body, sep) for sep in (hint[1] if hint else _SEPARATORS)}


def _tables(readings: dict[str, list[Row]]) -> dict[str, list[Row]]:
    return {sep: rows for sep, rows in readings.items() if rows and _usual_width(rows) > 1}


def _is_data(header: Row, rows: list[Row]) -> bool:
    """Whether most of the header's cells are numbers, dates, or values of their own columns.

    Columns are also named by counting: 0, 1, 2 or 2022, 2023, 2024.
    """
    names = {at: cell for at, cell in enumerate(header.cells) if cell}
    numbers = {at for at, name in names.items() if is_number(name)}
    recurring = {at for at in names if any(row.cells[at : at + 1] == [names[at]] for row in rows)}
    like_data = recurring | numbers | {at for at, name in names.items() if is_date(name)}
    offsets = {int(names[at]) - at if names[at].isdecimal() else None for at in numbers}
    if len(numbers) > 1 and len(offsets) == 1 and None not in offsets:
        like_data -= numbers
    needed = len(names) // 2 + 1 if recurring - numbers else len(names)
    return bool(recurring) and len(like_data) >= needed


def _split(text: str, separator: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    except csv.Error:  # An endless cell. If the separator is right, `_check_quotes` reports it.
        return rows
    return rows


def _check_quotes(text: str, separator: str) -> None:
    """A quote that never closes would swallow the rows after it."""
    reader = csv.reader(
        io.StringIO(re.sub(r'" +', '"' if separator != " " else '" ', text), newline=None),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    line = 1
    try:
        for _ in reader:
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"line {line} has a stray or unclosed quote ({error}).") from None


def _filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _find_header(rows: list[Row], target: str) -> int | None:
    """The early row with ``target`` that is most like a header, unless that is a row of data."""
    naming = [
        at
        for at, row in enumerate(rows[:_LINES_ABOVE_HEADER])
        if _filled(row) > 1 and folded(target) in map(folded, row.cells)
    ]
    if not naming:
        return None
    usual = _usual_width(rows)
    best = max(naming, key=lambda at: (not _has_numbers(rows[at]), min(_filled(rows[at]), usual)))
    row = rows[best]
    follows_a_header = any(_filled(above) >= _filled(row) for above in rows[:best])
    recurs = any(at > best and rows[at].cells != row.cells for at in naming)
    return None if follows_a_header and (recurs or _has_numbers(row)) else best


def _has_numbers(row: Row) -> bool:
    return any(re.fullmatch(r"[-+]?\d[\d.,]*", cell) for cell in row.cells)


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def _target_column(header: list[str], target: str) -> int:
    exact = [at for at, name in enumerate(header) if name == target]
    matches = exact or [at for at, name in enumerate(header) if folded(name) == folded(target)]
    if len(matches) > 1:
        names = [header[at] for at in matches]
        raise ValueError(f"--target {target!r} matches the columns {names}. Rename all but one.")
    return matches[0]


def _no_such_column(readings: dict[str, list[Row]], target: str) -> str:
    if not (tables := _tables(readings)):
        return _NO_TABLE
    rows = tables[max(tables, key=lambda sep: (sep != " ", _usual_width(tables[sep])))]
    header = max(rows[:_LINES_ABOVE_HEADER], key=_filled)
    return (
        f"no column is named {target!r}. The header seems to be line {header.line}: "
        f"{header.cells}. {_NO_HEADER} If it is garbled, name the file's --encoding."
    )
