"""A user's table, as people really save them, to ``X, y``."""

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
from .decoding import WESTERN_CODE_PAGE, decode, detect_encoding, folded
from .formats import ATTRIBUTE, Format
from .identifiers import is_identifier
from .labels import amounts, holds_measurements, parse_labels, parse_measurements
from .layout import Layout, Row, at_position, find_layout, headerless_layout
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
        decimal: ``"."`` or ``","``, if numbers such as 1,234 leave it open.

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

    A ``literal`` reading corrects nothing, as in version 0.1.0, whose studies resume only on the
    same data. A ``numeric`` one takes the target for measurements, whatever it looks like.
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
        content = path.read_bytes()
        try:
            encoding = self.encoding or detect_encoding(content)
            X, y = self._table(self._layout(decode(content, encoding)), note)
        except ValueError as error:
            raise ValueError(f"Cannot read {path}: {error}") from None
        # Finding a target with an accent in its name confirms the code page.
        if self.encoding is None and encoding == WESTERN_CODE_PAGE and self.target.isascii():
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
        dropped, kept = _find(self.drop, names, "--drop"), _find(self.keep, names, "--keep")
        if clash := dropped & (kept | {layout.target}):
            raise ValueError(f"--drop names {names[min(clash)]!r}, which is kept or is the target.")
        grid = self._grid(layout, note)
        labels = Column(names[layout.target], grid.pop(layout.target), literal=True)
        as_they_are = self.literal or layout.target in kept
        is_measured = self.numeric or (not as_they_are and holds_measurements(labels))
        y = None if is_measured else parse_labels(labels, note, as_they_are=as_they_are)

        grid = grid.drop(columns=list(dropped)).dropna(axis=1, how="all")
        # A message calls a column what the user does: its name, or else its position.
        columns = {
            at: Column(names[at] if self.header else at + 1, cells, self.literal)
            for at, cells in grid.items()
        }
        features = self._features(columns, layout, kept, note)
        numbers = [*features.values(), *[amounts(labels)] * is_measured]
        decimal = self.decimal or decimal_mark(numbers, layout.separator)
        if y is None:
            y = parse_measurements(labels, decimal)
            if unknown := y.index[y.isna()].tolist():
                note(f"Rows whose target has no value are left out: {_lines(unknown)}.")
            y = y.dropna()
        values = {}
        formats: dict[Hashable, Format] = {name: Format(kind="unused") for name in names}
        formats[names[layout.target]] = Format(kind="target")
        for at, column in features.items():
            unify = not self.literal and at not in kept
            values[names[at]], formats[names[at]] = parse(column, decimal, note, unify=unify)
        X = pd.DataFrame(values).loc[y.index].reset_index(drop=True)
        X.attrs[ATTRIBUTE] = formats
        return X, y.reset_index(drop=True)

    def _grid(self, layout: Layout, note: Note) -> pd.DataFrame:
        """The rows to learn from: text or NaN, indexed by line and by position."""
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
        doubted = [at for at in columns if at not in kept]
        if unnamed := [at for at in doubted if not layout.header[at]]:
            positions = [at + 1 for at in unnamed]
            note(f"Columns without a name, such as row numbers, are left out: {positions}.")
        doubted = [] if self.literal else [at for at in doubted if at not in unnamed]
        if identifiers := [at for at in doubted if is_identifier(columns[at])]:
            note(
                "Columns that only identify a row are left out: "
                f"{[columns[at].name for at in identifiers]}. Pass one to --keep to learn from it."
            )
        if len(unnamed + identifiers) == len(columns):
            raise ValueError(f"it has no column to predict {layout.header[layout.target]!r} from.")
        return {at: column for at, column in columns.items() if at not in unnamed + identifiers}


def _names(given: Name | Iterable[Name]) -> list[str]:
    return [str(given)] if isinstance(given, str | int) else list(map(str, given))


def _distinct_names(header: list[str]) -> list[str]:
    """The columns as ``pandas.read_csv`` names them: a, a.1, Unnamed: 2."""
    names: list[str] = []
    repeats: Counter[str] = Counter()
    for at, written in enumerate(header):
        name = written or f"Unnamed: {at}"
        while name in names or (name != written and name in header):
            repeats[written] += 1
            name = f"{written}.{repeats[written]}"
        names.append(name)
    return names


def _find(wanted: Sequence[str], names: Sequence[Hashable], option: str) -> set[int]:
    """Each by its exact name, by its name in any case, by position, or as a list with commas."""
    written = [name for name in names if isinstance(name, str)]
    found: set[int] = set()
    for name in wanted:
        exact = [at for at, other in enumerate(written) if other == name]
        alike = [at for at, other in enumerate(written) if folded(other) == folded(name)]
        if exact or alike:
            found.update(exact or alike)
        elif (at := at_position(name, len(names))) is not None:
            found.add(at)
        elif "," in name:
            found |= _find(name.split(","), names, option)
        else:
            known = written or f"1 to {len(names)}"
            raise ValueError(f"{option} {name!r} is none of its columns: {known}.")
    return found


def _labelled_rows(layout: Layout, note: Note) -> list[Row]:
    width = len(layout.header)
    named_width = max(at for at, name in enumerate(layout.header, start=1) if name)
    rows, unlabelled, short = [], [], []
    for line, cells in layout.rows:
        if any(cells[width:]):
            raise ValueError(
                f"line {line} has {len(cells)} cells, but the header has {width}. Put quotes "
                f"around any cell that holds {layout.separator!r}, or name every column."
            )
        padded = cells + [""] * (width - len(cells))
        if is_empty(padded[layout.target]) or sum(map(bool, cells)) == 1:  # Or a footnote.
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
