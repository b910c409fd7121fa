"""Find the separator, the header and the rows in a table's text."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from .cells import NEARLY_ALL, is_date, is_number
from .decoding import folded

_SEPARATORS = ",;\t| "
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[ \t,;]*(?=[\r\n])', re.IGNORECASE)
_MAX_HEADER_ROW = 50  # how far down to look for the header; a guess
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
    """Return the layout whose header is the line that has ``target`` as a cell of its own."""
    body, splits = _split_by_each_separator(text)
    header_at = {
        separator: i
        for separator, rows in splits.items()
        if (i := _find_header(rows, target)) is not None
    }
    if not header_at:
        raise ValueError(_no_such_column(splits, target))

    # Names and titles contain spaces too, so a space is the separator only if nothing else is.
    separator = max(header_at, key=lambda sep: (sep != " ", _n_filled(splits[sep][header_at[sep]])))
    _check_quotes(body, separator)
    header, *rows = splits[separator][header_at[separator] :]
    rows = [row for row in rows if row.cells != header.cells]  # repeated in joined files
    if not literal and _looks_like_data(header, rows):
        raise ValueError(
            f"line {header.line} has {target!r}, but looks like data, not a header. {_NO_HEADER}"
        )
    return Layout(separator, header.cells, _target_column(header.cells, target), rows)


def headerless_layout(text: str, target: str) -> Layout:
    """Return a layout whose rows are nearly all equally wide, with positions as column names."""
    body, splits = _split_by_each_separator(text)
    tables = _with_several_columns(splits)
    if not tables:
        raise ValueError(_NO_TABLE)

    def preference(separator: str) -> tuple[bool, float, bool, int]:
        """Rank commas and spaces lower, because they often occur inside cells."""
        rows, width = tables[separator], _usual_width(tables[separator])
        regular_share = min(sum(len(row.cells) == width for row in rows) / len(rows), NEARLY_ALL)
        return separator != " ", regular_share, separator != ",", width

    separator = max(tables, key=preference)
    _check_quotes(body, separator)
    rows, usual = tables[separator], _usual_width(tables[separator])
    # Separators at the end of every row make no column, so that -1 is the last with a value.
    width = max(i for row in rows for i, cell in enumerate(row.cells[:usual], start=1) if cell)
    if too_long := next((row for row in rows if any(row.cells[width:])), None):
        raise ValueError(
            f"line {too_long.line} has {len(too_long.cells)} cells, but most have {usual}. "
            f"Put quotes around any cell that holds {separator!r}."
        )
    if (target_index := at_position(target, width)) is None:
        raise ValueError(
            f"without a header, --target is a position from 1 to {width}, or -1 for the last "
            f"column, not {target!r}."
        )
    return Layout(separator, [str(i + 1) for i in range(width)], target_index, rows)


def at_position(position: str, width: int) -> int | None:
    """Return the index of a position that counts from 1 or back from -1, or None if invalid."""
    if not re.fullmatch(r"-?\d+", position) or not 1 <= abs(int(position)) <= width:
        return None
    return int(position) - 1 if int(position) > 0 else width + int(position)


def _split_by_each_separator(text: str) -> tuple[str, dict[str, list[Row]]]:
    """Return the text after any ``sep=`` line of Excel's, and its rows under each separator."""
    hint = _EXCEL_HINT.match(text)
    body = text[hint.end() :] if hint else text
    return body, {sep: _split(body, sep) for sep in (hint[1] if hint else _SEPARATORS)}


def _with_several_columns(splits: dict[str, list[Row]]) -> dict[str, list[Row]]:
    return {sep: rows for sep, rows in splits.items() if rows and _usual_width(rows) > 1}


def _looks_like_data(header: Row, rows: list[Row]) -> bool:
    """Return whether most of the header's cells are numbers, dates, or values of their columns.

    Consecutive numbers are an exception, since columns may be named 0, 1, 2 or 2022, 2023, 2024.
    """
    names = {i: cell for i, cell in enumerate(header.cells) if cell}
    numbers = {i for i, name in names.items() if is_number(name)}
    recurring = {i for i in names if any(row.cells[i : i + 1] == [names[i]] for row in rows)}
    like_data = recurring | numbers | {i for i, name in names.items() if is_date(name)}
    offsets = {int(names[i]) - i if names[i].isdecimal() else None for i in numbers}
    if len(numbers) > 1 and len(offsets) == 1 and None not in offsets:
        like_data -= numbers
    needed = len(names) // 2 + 1 if recurring - numbers else len(names)
    return bool(recurring) and len(like_data) >= needed


def _split(text: str, separator: str) -> list[Row]:
    """Return the non-empty rows, with their cells stripped."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    with suppress(csv.Error):  # An overlong cell, which `_check_quotes` reports if it matters.
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                rows.append(Row(line, cells))
            line = reader.line_num + 1
    return rows


def _check_quotes(text: str, separator: str) -> None:
    """Refuse a stray or unclosed quote, which would swallow the rows after it."""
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


def _n_filled(row: Row) -> int:
    return sum(map(bool, row.cells))


def _find_header(rows: list[Row], target: str) -> int | None:
    """Return the index of the most header-like row with ``target``, or None if it is data."""
    candidates = [
        i
        for i, row in enumerate(rows[:_MAX_HEADER_ROW])
        if _n_filled(row) > 1 and folded(target) in map(folded, row.cells)
    ]
    if not candidates:
        return None
    width = _usual_width(rows)
    best = max(
        candidates, key=lambda i: (not _has_numbers(rows[i]), min(_n_filled(rows[i]), width))
    )
    row = rows[best]
    follows_a_header = any(_n_filled(above) >= _n_filled(row) for above in rows[:best])
    recurs = any(i > best and rows[i].cells != row.cells for i in candidates)
    return None if follows_a_header and (recurs or _has_numbers(row)) else best


def _has_numbers(row: Row) -> bool:
    return any(re.fullmatch(r"[-+]?\d[\d.,]*", cell) for cell in row.cells)


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in rows).most_common(1)[0][0]


def columns_named(name: str, header: list[str]) -> list[int]:
    """Return the indices of the columns with exactly this name, or else with it in any case."""
    exact = [i for i, other in enumerate(header) if other == name]
    return exact or [i for i, other in enumerate(header) if folded(other) == folded(name)]


def _target_column(header: list[str], target: str) -> int:
    matches = columns_named(target, header)
    if len(matches) > 1:
        names = [header[i] for i in matches]
        raise ValueError(f"--target {target!r} matches the columns {names}. Rename all but one.")
    return matches[0]


def _no_such_column(splits: dict[str, list[Row]], target: str) -> str:
    """Return the message for a missing target, which quotes the likeliest header."""
    if not (tables := _with_several_columns(splits)):
        return _NO_TABLE
    rows = tables[max(tables, key=lambda sep: (sep != " ", _usual_width(tables[sep])))]
    header = max(rows[:_MAX_HEADER_ROW], key=_n_filled)
    return (
        f"no column is named {target!r}. The header seems to be line {header.line}: "
        f"{header.cells}. {_NO_HEADER} If it is garbled, name the file's --encoding."
    )
