"""Read a user's table into ``X, y``."""

import os
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pandas as pd

from optuna_mobo import _arguments
from optuna_mobo._errors import warn

from .cells import Column, is_empty
from .columns import Note, decimal_mark, parse
from .decoding import CODE_PAGES, decode, detect_encoding
from .formats import ATTRIBUTE, Format
from .identifiers import is_identifier
from .labels import amounts, holds_measurements, parse_labels, parse_measurements
from .layout import Layout, Row, at_position, columns_named, find_layout, headerless_layout
from .totals import total_lines

Name = str | int


def read_table(
    path: str | os.PathLike[str],
    target: Name,
    *,
    header: bool = True,
    drop: Name | Iterable[Name] = (),
    keep: Name | Iterable[Name] = (),
    encoding: str | None = None,
    decimal: str | None = None,
) -> tuple[pd.DataFrame, pd.Series]:
    """Read a CSV or similar file, as ``optuna-mobo ensemble`` does.

    Identifiers, totals and rows without a label are left out, each with a warning. Whatever could
    be read in two ways raises a ``ValueError`` that names the line.

    Args:
        path: The file. Its encoding, separator and header line are detected.
        target: The name of the column to predict. Without a header, its position.
        header: ``False`` if the first row is data. Positions count from 1, or back from -1.
        drop: Columns to leave out, by name or position.
        keep: Columns to take as they are: an identifier stays, categories that differ in case
            stay apart, and a target's numbers are classes however many there are.
        encoding: The file's encoding, if it is neither Unicode nor cp1252.
        decimal: ``"."`` or ``","``, if numbers such as 1,234 are ambiguous.

    Returns:
        The features as numbers, dates and categories, and the labels as the file spells them,
        or as floats if they are measurements.
        The features remember how the file wrote them, so a model from ``EnsembleTask`` takes
        new rows straight from ``pandas.read_csv``.
    """
    _arguments.one_of("decimal", decimal, ".", ",", None)
    _arguments.one_of("header", header, True, False)
    reading = Reading(str(target), header, _names(drop), _names(keep), encoding, decimal)
    return reading.read(Path(path).expanduser(), warn)


@dataclass(frozen=True)
class Reading:
    """The arguments of :func:`read_table`.

    Attributes:
        literal: Correct nothing, as release bd79692 did. Its studies need the same data.
        numeric: Read the target as measurements, whatever it looks like.
    """

    target: str
    header: bool = True
    drop: Sequence[str] = ()
    keep: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    literal: bool = False
    numeric: bool = False

    def read(self, path: Path, note: Note) -> tuple[pd.DataFrame, pd.Series]:
        """Return ``X, y``, and pass every warning to ``note``."""
        content = path.read_bytes()
        try:
            encoding = self.encoding or detect_encoding(content, self.target)
            X, y = self._table(self._layout(decode(content, encoding)), note)
        except ValueError as error:
            raise ValueError(f"Cannot read {path}: {error}") from None
        # Finding a target with an accent in its name confirms the code page.
        if self.encoding is None and encoding in CODE_PAGES and self.target.isascii():
            categories = (form.get("categories", ()) for form in X.attrs[ATTRIBUTE].values())
            texts = map(str, chain(y.unique(), X.columns, *categories))
            if text := next((text for text in texts if not text.isascii()), None):
                note(f"The file is not Unicode. If {text!r} is misspelled, name its --encoding.")
        return X, y

    def _layout(self, text: str) -> Layout:
        if not self.header:
            return headerless_layout(text, self.target)
        return find_layout(text, self.target, literal=self.literal)

    def _table(self, layout: Layout, note: Note) -> tuple[pd.DataFrame, pd.Series]:
        names = _distinct_names(layout.header) if self.header else range(len(layout.header))
        dropped = _find_columns(self.drop, names, "--drop")
        kept = _find_columns(self.keep, names, "--keep")
        if clash := dropped & (kept | {layout.target}):
            raise ValueError(f"--drop names {names[min(clash)]!r}, which is kept or is the target.")
        grid = self._grid(layout, note)
        labels = Column(names[layout.target], grid.pop(layout.target), literal=True)
        verbatim = self.literal or layout.target in kept
        is_measured = self.numeric or (not verbatim and holds_measurements(labels))
        y = None if is_measured else parse_labels(labels, note, verbatim=verbatim)

        grid = grid.drop(columns=list(dropped)).dropna(axis=1, how="all")
        # Messages refer to a column as the user does: by name, or else by position.
        columns = {
            index: Column(names[index] if self.header else index + 1, cells, self.literal)
            for index, cells in grid.items()
        }
        features = self._features(columns, layout, kept, note)
        to_parse = [*features.values(), amounts(labels)] if is_measured else features.values()
        decimal = self.decimal or decimal_mark(to_parse, layout.separator)
        if y is None:
            y = parse_measurements(labels, decimal)
            if missing := y.index[y.isna()].tolist():
                note(f"Rows whose target has no value are left out: {_lines(missing)}.")
            y = y.dropna()
        values = {}
        formats: dict[Hashable, Format] = {name: Format(kind="unused") for name in names}
        formats[names[layout.target]] = Format(kind="target")
        for index, column in features.items():
            unify = not self.literal and index not in kept
            values[names[index]], formats[names[index]] = parse(column, decimal, note, unify=unify)
        X = pd.DataFrame(values).loc[y.index].reset_index(drop=True)
        X.attrs[ATTRIBUTE] = formats
        return X, y.reset_index(drop=True)

    def _grid(self, layout: Layout, note: Note) -> pd.DataFrame:
        """Return the rows to learn from, as text or NaN indexed by line and by column position."""
        rows = _labelled_rows(layout, note)
        grid = pd.DataFrame([row.cells for row in rows], [row.line for row in rows], dtype=object)
        grid = grid.mask(grid.map(is_empty))
        totals = [] if self.literal else total_lines(grid)
        if totals:
            note(f"Rows that sum up others are left out: {_lines(totals)}.")
        return grid.drop(index=totals)

    def _features(
        self, columns: dict[int, Column], layout: Layout, kept: set[int], note: Note
    ) -> dict[int, Column]:
        """Return the columns that are named and are not identifiers, and those in ``kept``."""
        candidates = [index for index in columns if index not in kept]
        if unnamed := [index for index in candidates if not layout.header[index]]:
            positions = [index + 1 for index in unnamed]
            note(f"Columns without a name, such as row numbers, are left out: {positions}.")
        candidates = [] if self.literal else [index for index in candidates if index not in unnamed]
        if identifiers := [index for index in candidates if is_identifier(columns[index])]:
            note(
                "Columns that only identify a row are left out: "
                f"{[columns[i].name for i in identifiers]}. Pass one to --keep to learn from it."
            )
        left_out = unnamed + identifiers
        if len(left_out) == len(columns):
            raise ValueError(f"it has no column to predict {layout.header[layout.target]!r} from.")
        return {index: column for index, column in columns.items() if index not in left_out}


def _names(names: Name | Iterable[Name]) -> list[str]:
    return [str(names)] if isinstance(names, str | int) else list(map(str, names))


def _distinct_names(header: list[str]) -> list[str]:
    """Return the names that ``pandas.read_csv`` would give: a, a.1, Unnamed: 2."""
    names: list[str] = []
    repeats: Counter[str] = Counter()
    for index, written in enumerate(header):
        name = written or f"Unnamed: {index}"
        while name in names or (name != written and name in header):
            repeats[written] += 1
            name = f"{written}.{repeats[written]}"
        names.append(name)
    return names


def _find_columns(requested: Sequence[str], names: Sequence[Hashable], option: str) -> set[int]:
    """Return the indices of the requested columns.

    Each request is tried as an exact name, a name in any case, a position, and a comma-separated
    list.
    """
    written = [name for name in names if isinstance(name, str)]
    indices: set[int] = set()
    for name in requested:
        if matches := columns_named(name, written):
            indices.update(matches)
        elif (index := at_position(name, len(names))) is not None:
            indices.add(index)
        elif "," in name:
            indices |= _find_columns(name.split(","), names, option)
        else:
            known = written or f"1 to {len(names)}"
            raise ValueError(f"{option} {name!r} is none of its columns: {known}.")
    return indices


def _labelled_rows(layout: Layout, note: Note) -> list[Row]:
    """Return the rows that have a label, padded to the header's width."""
    width = len(layout.header)
    named_width = max(index for index, name in enumerate(layout.header, start=1) if name)
    rows, unlabelled, short = [], [], []
    for line, cells in layout.rows:
        if any(cells[width:]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {width}. Put quotes "
                f"around any cell that holds {layout.separator!r}, or name every column."
            )
        padded = cells + [""] * (width - len(cells))
        if is_empty(padded[layout.target]) or sum(map(bool, cells)) == 1:  # or is a footnote
            unlabelled.append(line)
            continue
        if len(cells) < named_width:
            short.append(line)
        rows.append(Row(line, padded[:width]))
    if not rows:
        raise ValueError(f"no row has a label in column {layout.header[layout.target]!r}.")
    if unlabelled:
        note(f"Rows without a label, or without anything else, are left out: {_lines(unlabelled)}.")
    if short:
        note(f"Rows shorter than the header are taken to end in empty cells: {_lines(short)}.")
    return rows


def _lines(lines: list[int]) -> str:
    more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
    return f"line {lines[0]}{more}"
