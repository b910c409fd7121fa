"""Pool the measurements of each setting into one value with a standard error."""

from typing import NamedTuple

import numpy as np
from scipy.stats import median_abs_deviation

from optuna_mobo._models.measurement_noise import StandardErrors
from optuna_mobo._tensors import Array


class Pooled(NamedTuple):
    """A setting's value is in the first row that measured it, and NaN in its other rows."""

    y: Array  # (rows, M)
    errors: StandardErrors
    is_outlier: Array  # (rows, M), measurements that were left out


def pool_replicates(x: Array, y: Array, given_errors: Array, is_measured: Array) -> Pooled:
    """Return ``y`` ``(rows, M)`` with the ``is_measured`` values at equal points pooled."""
    pooled = Pooled(
        y.copy(), StandardErrors(given_errors.copy(), np.ones(y.shape)), np.zeros(y.shape, bool)
    )
    _, setting, counts = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    replicated = [np.flatnonzero(setting.ravel() == s) for s in np.flatnonzero(counts > 1)]
    for output, column in enumerate(y.T if replicated else ()):
        groups = [g for rows in replicated if len(g := rows[is_measured[rows, output]]) > 1]
        measured = np.where(is_measured[:, output], column, np.nan)
        pooled.is_outlier[:, output] = _contradicted(measured, given_errors[:, output], groups)
        for rows in groups:
            kept = rows[~pooled.is_outlier[rows, output]]
            first = kept[0], output
            pooled.y[rows, output] = np.nan
            pooled.y[first], pooled.errors.values[first], pooled.errors.n_replicates[first] = _mean(
                column[kept], given_errors[kept, output]
            )
    return pooled


def _mean(values: Array, errors: Array) -> tuple[float, float, int]:
    """Return the mean, its standard error, and the number of replicates whose scatter gave that.

    Given errors weight the values by their precision. A value without one then counts as the least
    precise. The mean is taken around the first value, so that equal values stay as they are.
    """
    first, offsets, n = values[0], values - values[0], len(values)
    if np.isnan(errors).all():
        return first + offsets.mean(), offsets.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan, n
    errors = np.where(np.isnan(errors), max(np.nanmax(errors), offsets.std()), errors)
    weights = (errors.min() / errors) ** 2 if errors.min() > 0 else errors == 0
    return first + np.average(offsets, weights=weights), errors.min() / np.sqrt(weights.sum()), 1


def _contradicted(column: Array, errors: Array, groups: list[Array], min_z: float = 10) -> Array:
    """Return a mask of the values that their replicates show to be wrong, such as a typing error.

    Such a value is more than ``min_z`` robust standard deviations from its replicates, and further
    from them than settings usually differ. It occurs only once, so the rare failures of a
    pass-or-fail constraint always count. Of only two replicates, one is wrong if it also lies far
    outside the range of all other values.
    """
    is_outlier = np.zeros(len(column), bool)
    scatters = [median_abs_deviation(column[rows], scale="normal") for rows in groups]
    for rows, scatter in zip(groups, scatters, strict=True):
        distances = np.abs(column[rows] - np.median(column[rows]))
        if len(rows) == 2:
            is_outlier[rows] = [is_isolated(column, row) for row in rows]
            continue
        noise = np.fmax(max(scatter, np.median(scatters)), errors[rows])
        for row in rows[(distances > min_z * noise)]:
            others = np.delete(column, row)
            is_large = abs(column[row] - np.median(column[rows])) > np.nanstd(others)
            is_outlier[row] = is_large and column[row] not in others
    return is_outlier


def is_isolated(column: Array, row: int, min_values: int = 8) -> bool:
    """Return whether a value lies outside the range of the others by more than that range."""
    others = np.delete(column, row)
    if len(np.unique(others := others[~np.isnan(others)])) < min_values:
        return False
    return max(column[row] - others.max(), others.min() - column[row]) > np.ptp(others)
