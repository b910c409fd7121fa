"""Find single measurements that lie far from the rest, and that the model cannot explain."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtr

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._study.history import History
from optuna_mobo._tensors import Array


def without_isolated_outliers(
    history: History, fit: Callable[[History], Problem], min_z: float = 4
) -> History:
    """Return ``history`` with its outliers marked, so that models leave them out.

    A suspect is an outlier if, under a model of the other trials, even a value ``min_z`` standard
    deviations above the prediction is nearer to the other values than to it. A heavy tail that the
    parameters explain passes that test.
    """
    y = history.measured_means
    is_suspect = np.column_stack([_above_a_gap(history.x, column) for column in y.T])
    # A value that was confirmed, or whose error is known, is believed.
    is_suspect &= np.isnan(history.pooled.errors.values)
    if not is_suspect.any():
        return history
    highest = fit(replace(history, is_outlier=is_suspect)).model.predict(history.x)
    midpoint = (y + np.where(is_suspect, -np.inf, np.nan_to_num(y, nan=-np.inf)).max(axis=0)) / 2
    return replace(history, is_outlier=is_suspect & (highest.quantile(ndtr(min_z)) < midpoint))


def _above_a_gap(x: Array, column: Array, rows_per_outlier: int = 10) -> Array:
    """Return a mask of the few worst values, if a gap as wide as the others' range lies below them.

    Only bad values are suspected, since a search exists to find a few unusually good ones. Bad
    values that are each other's neighbours show a real cliff, and are not suspected either.
    """
    is_suspect, rows = np.zeros(len(column), bool), np.flatnonzero(~np.isnan(column))
    ranked = np.sort(column[rows])
    for n_kept in range(len(rows) - len(rows) // rows_per_outlier, len(rows)):
        kept = ranked[:n_kept]
        if ranked[n_kept] - kept[-1] > np.ptp(kept) and len(np.unique(kept)) > 2:
            is_high = column[rows] > kept[-1]
            neighbours = KDTree(x[rows]).query(x[rows[is_high]], k=2 + len(rows) // 8)[1]
            is_suspect[rows[is_high]] = ~is_high[neighbours[:, 1:]].any(axis=1)
            break
    return is_suspect
