"""Values that would mislead a Gaussian process if taken as they stand."""

import numpy as np

from optuna_mobo._domain.formulas import MAX_SQUARABLE
from optuna_mobo._tensors import Array

_SUSPECT_JUMP = 100.0  # between sorted values, in ranges of all the values below; by hand
_OUTLIER_JUMP = 1e6  # likewise, but too large to be a real measurement; by hand
_MIN_INLIERS = 3  # distinct values below a jump; by hand
_N_EARLY_TRIALS = 5  # whose values show the ordinary range; by hand


def _beyond_a_jump(column: Array, ratio: float) -> Array:
    """Return a mask of the values above the first large jump between sorted distinct values.

    A jump is large if it exceeds ``ratio`` times the range of the values below it, and only the
    upper half is searched. That range extends at least to the early trials' lower quartile: a
    search that converges crowds its values together, which must not turn the first ones into
    outliers.
    """
    finite = column[np.abs(column) < MAX_SQUARABLE]
    distinct, early = np.unique(finite), np.unique(finite[:_N_EARLY_TRIALS])
    below = np.arange(max(_MIN_INLIERS, (len(distinct) + 1) // 2) - 1, len(distinct) - 1)
    ordinary = early[len(early) // 4 :][:1]
    spread = np.maximum(distinct[below], ordinary) - distinct[:1]
    jumps = below[distinct[below + 1] - distinct[below] > ratio * spread]
    return (column > distinct[jumps[0]]) if len(jumps) else (column >= MAX_SQUARABLE)


def without_outliers(y: Array, n_objectives: int) -> tuple[Array, Array]:
    """Return ``y`` without outliers, and a mask of the rows that had one on the bad side.

    Outliers are infinities and stand-ins such as ``1e50``. They become NaN, and a row with a bad
    one counts as a failed trial. A constraint that is met by an extreme margin gets the lowest
    ordinary value instead. An objective value that is merely suspect stays, unless an ordinary
    trial dominates its trial. A good value must be huge too, or the few good trials beside a
    plateau of nearly equal values would be lost.
    """
    y, has_outlier = y.copy(), np.zeros(len(y), bool)
    objectives = y[:, :n_objectives].copy()
    for output, column in enumerate(y.T):
        too_high = _beyond_a_jump(column, _OUTLIER_JUMP)
        if output < n_objectives:
            suspect = _beyond_a_jump(column, _SUSPECT_JUMP)
            inliers = objectives[~suspect]
            for row in np.flatnonzero(suspect & ~too_high):
                too_high[row] = (inliers <= objectives[row]).all(axis=1).any()
        column[too_high] = np.nan
        too_low = _beyond_a_jump(-column, _OUTLIER_JUMP) & (column < -_OUTLIER_JUMP)
        lowest_slack = column[~too_low & (column < 0)].min(initial=0.0) or -1.0
        column[too_low] = np.nan if output < n_objectives else lowest_slack
        has_outlier |= too_high
    return y, has_outlier


def with_zeros_made_feasible(constraint: Array) -> Array:
    """Return the constraint with exact zeros made negative, if they are a plateau.

    With ``0 if ok else 1``, ``max(0, excess)`` or a count, zero is plainly feasible. But a model
    that predicts zero would give it a probability of feasibility of only one half.
    """
    seen = constraint[~np.isnan(constraint)]
    if not (seen < 0).any():
        margin = np.median(seen[seen > 0]) if (seen > 0).any() else 1.0
    elif (seen == seen.round()).all():
        margin = 0.5
    else:
        return constraint
    return np.where(constraint == 0, -margin, constraint)


def least_infeasible(y: Array, n_objectives: int) -> Array:
    """Return the feasible rows among those with every objective, or else the least infeasible."""
    rows = np.flatnonzero(~np.isnan(y[:, :n_objectives]).any(axis=1))
    violation = np.nansum(y[rows, n_objectives:].clip(min=0), axis=1)
    return rows[violation <= violation.min(initial=np.inf)]


def floors(x: Array, objectives: Array, min_ties: int = 3) -> Array:
    """Return each objective's best value if ``min_ties`` different points tie on it, else ``-inf``.

    Such a tie marks a hard bound, like no errors or one node, which a Gaussian process would keep
    predicting that it can beat. A lone objective gets none, since nothing else would be left to
    improve.
    """
    bounds = np.full(objectives.shape[1], -np.inf)
    for index, column in enumerate(objectives.T if len(bounds) > 1 else ()):
        best, worst = np.nanmin(column), np.nanmax(column)
        tied = x[column - best <= 1e-9 * (worst - best)]
        if worst > best and len(tied) >= min_ties and len(np.unique(tied, axis=0)) >= min_ties:
            bounds[index] = best
    return bounds
