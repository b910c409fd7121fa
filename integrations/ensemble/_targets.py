"""Validate and encode a task's ``y``, as classes or as measurements."""

from typing import Any

import numpy as np
import pandas as pd

from .._tables.cells import Column
from .._tables.formats import as_text
from .._tables.labels import MEASURED, parse_measurements


def as_column(y: Any, n_rows: int) -> np.ndarray:
    """Return ``y`` with shape ``(n_rows,)``, and refuse missing labels."""
    y = np.asarray(y)
    if y.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"y must hold one label for each of X's {n_rows} rows, not {y.shape}.")
    if n_missing := pd.isna(y).sum():
        raise ValueError(f"y has no label in {n_missing} rows. Drop or label them.")
    return y.ravel()


def is_measured(y: Any) -> bool:
    """Return whether ``read_table`` marked ``y`` as measurements, or most of its numbers differ."""
    if getattr(y, "attrs", {}).get(MEASURED):
        return True
    values = pd.Series(np.ravel(y)).infer_objects()
    return values.dtype.kind in "iuf" and values.nunique() > len(values) / 2


def encode_labels(y: np.ndarray, *, sort: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the classes, sorted or in order of appearance, and each row's index into them."""
    labels, classes = pd.factorize(y, sort=sort)
    if len(classes) < 2:
        raise ValueError("The target has a single class, so there is nothing to predict.")
    if len(classes) > len(y) / 2:
        raise ValueError(
            f"The target has {len(classes)} different values in {len(y)} rows, which are too many "
            "for classes. If they are measurements, pass --metric rmse (in Python, metric=)."
        )
    return classes, labels


def encode_numbers(y: np.ndarray) -> np.ndarray:
    """Return the targets of a regression as floats, parsing any text."""
    if y.dtype.kind not in "biuf":
        cells = pd.Series([as_text(value, ".") for value in y], dtype=object)
        y = parse_measurements(Column("y", cells, place="row"), None).to_numpy()
    if n_unusable := (~np.isfinite(y)).sum():
        raise ValueError(f"y has no finite number in {n_unusable} rows. Drop or correct them.")
    if (y == y[0]).all():
        raise ValueError("The target has a single value, so there is nothing to predict.")
    return y.astype(float)
