"""The target's column as classes."""

from contextlib import suppress

import numpy as np
import pandas as pd

from .cells import Column
from .columns import Note, commonest_spelling, unified
from .decoding import folded

_FEW, _SOME, _MANY = 5, 10, 20  # distinct values
_RARE = 4  # rows of one value


def parse_labels(column: Column, note: Note, *, as_they_are: bool) -> pd.Series:
    """Each row's label as the file spells it. 1 and 1.0 are one class, and so are Yes and yes.

    Args:
        as_they_are: Every spelling of a word is a class, and no numbers are taken for measurements.
    """
    numbers = next((r for r in column.readings.values() if r.count() > len(r) / 2), None)
    if numbers is not None and not as_they_are and _are_measurements(numbers.dropna()):
        raise ValueError(
            f"the target {column.name!r} holds {numbers.nunique()} different numbers, from "
            f"{numbers.min():g} to {numbers.max():g}, which look like measurements. This task "
            "classifies. Choose a target that holds classes, or pass the target to --keep as well "
            "if each number is one."
        )
    if numbers is not None and numbers.notna().all():
        return _typed(commonest_spelling(column.cells, numbers)).rename(column.name)
    labels = column.cells if as_they_are else unified(column, note)
    spellings = sorted(set(labels))
    if len({folded(label).rstrip(".") for label in spellings}) < len(spellings):
        note(f"Some labels look alike, but each spelling is a class of its own: {spellings}.")
    if spellings == ["False", "True"]:
        labels = labels == "True"
    return labels.infer_objects().rename(column.name)


def _are_measurements(numbers: pd.Series) -> bool:
    """Grades and codes are few, or they count up from 0 or 1 with several rows to each."""
    counts = numbers.value_counts().sort_index()
    values, start = counts.index.to_numpy(), counts.index[0]
    if start in (0, 1) and np.array_equal(values, start + np.arange(len(values))):
        return len(values) > _MANY and counts.min() < _RARE
    most = _SOME if (values % 1).any() else _MANY
    return len(values) > most or (len(values) > _FEW and counts.median() < _RARE)


def _typed(labels: pd.Series) -> pd.Series:
    """Numbers as ``pandas.read_csv`` gives them, unless that would change how they are spelled."""
    for kind in (int, float):
        with suppress(ValueError):
            values = {label: kind(label) for label in labels.unique()}
            if all(str(value) in (label, f"{label}.0") for label, value in values.items()):
                return labels.map(values)
    return labels.infer_objects()
