"""Find the separator, the header and the rows in a table's text."""

import csv
import io
import re
from collections import Counter
from typing import NamedTuple

from .decoding import folded

_SEPARATORS = ",;\t| "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t,;]*(?=[\r\n])', re.IGNORECASE)
_LINES_ABOVE_HEADER = 50


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    separator: str
    header: list[str]
    target: int  # an index into the header
    rows: list[Row]


def find_layout(text: str, target: str) -> Layout:
    """The header is the line that names ``target``, and the separator is what sets it apart."""
    hint = _EXCEL_HINT.match(text)
    body = text[hint.end() :] if hint else text
    readings = {sep: _split(body, sep) for sep in (hint[1] if hint else _SEPARATORS)}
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
    return Layout(separator, header.cells, _target_column(header.cells, target), rows)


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
    tables = {sep: rows for sep, rows in readings.items() if rows and _usual_width(rows) > 1}
    if not tables:
        return "it holds no table with columns separated by commas, semicolons, tabs or bars."
    rows = tables[max(tables, key=lambda sep: (sep != " ", _usual_width(tables[sep])))]
    header = max(rows[:_LINES_ABOVE_HEADER], key=_filled)
    return (
        f"no column is named {target!r}. The header seems to be line {header.line}: {header.cells}."
    )
