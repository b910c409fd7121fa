"""Any ``X, y`` to the numbers that trees split on."""

from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin


class FeatureEncoder(TransformerMixin, BaseEstimator):
    """Numbers stay, dates become seconds, and any other value becomes its rank in its column.

    One column in gives one column out. Empty cells and values not seen in ``fit`` become NaN,
    which scikit-learn's trees handle themselves.
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        frame = _as_frame(X)
        self.columns_ = frame.columns
        self.categories_ = [_categories(column) for _, column in frame.items()]
        return self

    def transform(self, X: Any) -> np.ndarray:
        frame = _as_frame(X)
        if isinstance(X, pd.DataFrame) and not isinstance(self.columns_, pd.RangeIndex):
            if missing := [name for name in self.columns_ if name not in frame.columns]:
                raise ValueError(f"X lacks the columns {missing}.")
            if self.columns_.is_unique:
                frame = frame[self.columns_]
        if frame.shape[1] != len(self.columns_):
            raise ValueError(f"X has {frame.shape[1]} columns, not {len(self.columns_)}.")
        columns = zip(frame.items(), self.categories_, strict=True)
        return np.column_stack([_encode(column, known) for (_, column), known in columns])


def encode_labels(y: Any, n_rows: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each row's index into them."""
    y = np.asarray(y)
    if y.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(f"y must hold one label for each of X's {n_rows} rows, not {y.shape}.")
    labels, classes = pd.factorize(y.ravel(), sort=True)
    if (labels < 0).any():
        raise ValueError(f"y has no label in {(labels < 0).sum()} rows. Drop or label them.")
    if len(classes) < 2:
        raise ValueError("The target has a single class, so there is nothing to predict.")
    if len(classes) > n_rows / 2:
        raise ValueError(
            f"The target has {len(classes)} different values in {n_rows} rows. This task "
            "classifies: choose a target that holds classes, not measurements or identifiers."
        )
    return classes, labels


def _as_frame(X: Any) -> pd.DataFrame:
    if sparse.issparse(X):
        X = X.toarray()
    if np.ndim(X) != 2 or 0 in np.shape(X):
        raise ValueError(f"X must be a table with rows and columns; its shape is {np.shape(X)}.")
    return pd.DataFrame(X).infer_objects()


def _categories(column: pd.Series) -> pd.Index | None:
    if column.dtype.kind in "biufM":
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories.astype(str)
    return pd.Index(sorted(set(column.dropna().astype(str))))


def _encode(column: pd.Series, categories: pd.Index | None) -> np.ndarray:
    if categories is not None:
        codes = categories.get_indexer(column.astype(str))
        return np.where((codes < 0) | column.isna(), np.nan, codes).astype(np.float32)
    if column.dtype.kind == "M":
        column = (column - pd.Timestamp(0, tz=column.dt.tz)).dt.total_seconds()
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if (np.abs(numbers) > np.finfo(np.float32).max).any():
        raise ValueError(f"Column {column.name!r} holds an infinite or too large number.")
    return numbers.astype(np.float32)
