"""A user's table, as people really save them, to ``X, y``."""

from pathlib import Path

import pandas as pd

from optuna_mobo._errors import warn

from .cells import Column, decimal_mark, is_empty, parse, parse_labels
from .decoding import decode
from .layout import Layout, Row, find_layout


def read_table(
    path: Path, target: str, *, encoding: str | None = None, decimal: str | None = None
) -> tuple[pd.DataFrame, pd.Series]:
    """The features and the labels, indexed by line. Whatever is left out gets a warning."""
    try:
        layout = find_layout(decode(path.read_bytes(), target, encoding), target)
        labels, features = _columns(layout, _labelled_rows(layout))
        decimal = decimal or decimal_mark(features, layout.separator)
        X = pd.concat([parse(column, decimal).rename(column.name) for column in features], axis=1)
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    return X, parse_labels(labels)


def _labelled_rows(layout: Layout) -> list[Row]:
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
        warn(f"Rows without a label, or without anything else, are left out: {_lines(unlabelled)}.")
    if short:
        warn(f"Rows shorter than the header are taken to end in empty cells: {_lines(short)}.")
    return rows


def _columns(layout: Layout, rows: list[Row]) -> tuple[Column, list[Column]]:
    """The labels, and every other column that has a name and a value."""
    grid = pd.DataFrame([row.cells for row in rows], [row.line for row in rows], dtype=object)
    grid = grid.mask(grid.map(is_empty)).dropna(axis=1, how="all")
    labels = Column(layout.header[layout.target], grid.pop(layout.target))
    if unnamed := [at + 1 for at in grid.columns if not layout.header[at]]:
        warn(f"Columns without a name, such as row numbers, are left out: {unnamed}.")
    features = [Column(layout.header[at], grid[at]) for at in grid.columns if layout.header[at]]
    if not features:
        raise ValueError(f"it has no column to predict {labels.name!r} from.")
    return labels, features


def _lines(lines: list[int]) -> str:
    more = f" and {len(lines) - 1} more" if len(lines) > 1 else ""
    return f"line {lines[0]}{more}"
