"""Encode any table of features as the numbers that trees split on."""

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, TransformerMixin

from .._tables.decoding import folded, normalised
from .._tables.formats import NO_FEATURE, Format, formats_of, reread

HEADER = "optuna_mobo:header"  # in `DataFrame.attrs`: the column names of a file without a header


class FeatureEncoder(TransformerMixin, BaseEstimator):
    """Numbers stay, dates become seconds, and any other value becomes its rank in its column.

    One column in gives one column out. Empty cells and values not seen in ``fit`` become NaN,
    which scikit-learn's trees handle themselves.

    Args:
        formats: How a file wrote the columns, if they came from ``read_table``. Their text
            is then read as the file's was.
    """

    formats: dict[Hashable, Format] | None = None  # Older pickles lack these.
    header_: Sequence[Hashable] = ()

    def __init__(self, formats: dict[Hashable, Format] | None = None) -> None:
        self.formats = formats

    def fit(self, X: Any, y: Any = None) -> Self:
        frame = _as_frame(X)
        if self.formats is not None:
            unused = [name for name, form in self.formats.items() if form["kind"] in NO_FEATURE]
            if formats_of(X) is None:  # The file's own rows, as when a pipeline is fitted again.
                used = [name for name in self.formats if name not in unused]
                frame = _with_file_names(frame, self.formats, used)
            frame = frame.drop(columns=unused, errors="ignore")
        self.columns_ = frame.columns.tolist()
        self.header_ = getattr(X, "attrs", {}).get(HEADER, ())
        self.by_name_ = self.formats is not None or not isinstance(frame.columns, pd.RangeIndex)
        self.categories_ = [_categories(column) for column in self._read(frame)]
        return self

    def transform(self, X: Any) -> np.ndarray:
        frame = _as_frame(X)
        if self.by_name_ and (isinstance(X, pd.DataFrame) or self.formats is not None):
            frame = self._select(frame)
        if frame.shape[1] != len(self.columns_):
            raise ValueError(f"X has {frame.shape[1]} columns, not {len(self.columns_)}.")
        return np.column_stack(list(map(_encode, self._read(frame), self.categories_)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        by_name = not isinstance(state.get("columns_"), pd.RangeIndex)
        super().__setstate__({"by_name_": by_name} | state if "columns_" in state else state)

    def _select(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Return the columns seen in ``fit``, in that order."""
        names = list(self.columns_)
        if self.formats is not None:
            frame = _with_file_names(frame, self.formats, names)
        elif _has_no_header(frame) and not frame.columns.isin(names).any():
            header = names if frame.shape[1] == len(names) else list(self.header_)
            frame = frame.set_axis(header, axis=1) if frame.shape[1] == len(header) else frame
        if missing := [name for name in names if name not in frame.columns]:
            raise ValueError(f"X lacks the columns {missing}.")
        return frame[names] if len(set(names)) == len(names) else frame

    def _read(self, frame: pd.DataFrame) -> list[pd.Series]:
        """Return the columns, parsed in the file's formats where those are known."""
        formats = self.formats or {}
        return [
            reread(column, formats[name]) if name in formats else column
            for name, (_, column) in zip(self.columns_, frame.items(), strict=True)
        ]


def _with_file_names(
    frame: pd.DataFrame, formats: dict[Hashable, Format], used: list[Hashable]
) -> pd.DataFrame:
    """Return ``frame`` with its columns named as in the file that the encoder was fitted on.

    Without a header, it may have the columns in use, all of the file's, or all but the target.
    """
    if not _has_no_header(frame):
        absent = {_name_key(name): name for name in formats if name not in frame.columns}
        unknown = [name for name in frame.columns if name not in formats]
        return frame.rename(columns={name: absent.get(_name_key(name), name) for name in unknown})
    unlabelled = [name for name, form in formats.items() if form["kind"] != "target"]
    for names in (used, list(formats), unlabelled):
        if len(names) == frame.shape[1]:
            return frame.set_axis(names, axis=1)
    raise ValueError(f"X has {frame.shape[1]} columns and no header; the table had {len(formats)}.")


def _has_no_header(frame: pd.DataFrame) -> bool:
    return frame.columns.equals(pd.RangeIndex(frame.shape[1]))


def _name_key(name: Hashable) -> str:
    """Return a key that is equal for names that differ only in case, spacing or Unicode form."""
    return folded(normalised(str(name)))


def _as_frame(X: Any) -> pd.DataFrame:
    if sparse.issparse(X):
        X = X.toarray()
    if np.ndim(X) != 2 or 0 in np.shape(X):
        raise ValueError(f"X must be a table with rows and columns; its shape is {np.shape(X)}.")
    return pd.DataFrame(X).infer_objects()


def _categories(column: pd.Series) -> list[str] | None:
    """Return the column's categories in order, or None if it holds numbers or dates."""
    if column.dtype.kind in "biufM":
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories.astype(str).tolist()
    return sorted(set(column.dropna().astype(str)))


def _encode(column: pd.Series, categories: list[str] | None) -> np.ndarray:
    """Return the column as float32: category codes, seconds since 1970, or its own numbers."""
    if categories is not None:
        codes = pd.Index(categories).get_indexer(column.astype(str))
        return np.where((codes < 0) | column.isna(), np.nan, codes).astype(np.float32)
    if column.dtype.kind == "M":
        column = (column - pd.Timestamp(0, tz=column.dt.tz)).dt.total_seconds()
    numbers = column.to_numpy(dtype=float, na_value=np.nan)
    if (np.abs(numbers) > np.finfo(np.float32).max).any():
        raise ValueError(f"Column {column.name!r} holds an infinite or too large number.")
    return numbers.astype(np.float32)
