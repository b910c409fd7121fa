"""Values that would mislead a Gaussian process if taken as they stand."""

import numpy as np

from optuna_mobo._tensors import Array

# A jump between neighbouring sorted values, in ranges of all the values before it.
_SUSPECT, _WILD = 100.0, 1e6
_MIN_BULK = 3
_FIRST_TRIALS = 5
_MIN_TIES = 3
_LARGEST = 1e150  # whose square is still a float


def _beyond_a_jump(column: Array, ratio: float) -> Array:
    """Values above the first jump of ``ratio`` in the upper half of the distinct values."""
    finite = column[np.abs(column) < _LARGEST]
    distinct, early = np.unique(finite), np.unique(finite[:_FIRST_TRIALS])
    last_tame = np.arange(max(_MIN_BULK, (len(distinct) + 1) // 2) - 1, len(distinct) - 1)
    # A search that converges crowds its values together, which must not make the first ones wild.
    ordinary = early[len(early) // 4 :][:1]
    reach = np.maximum(distinct[last_tame], ordinary) - distinct[:1]
    jumps = last_tame[distinct[last_tame + 1] - distinct[last_tame] > ratio * reach]
    return (column > distinct[jumps[0]]) if len(jumps) else (column >= _LARGEST)


def without_outliers(y: Array, n_objectives: int) -> tuple[Array, Array]:
    """``y`` with infinities and stand-ins such as ``1e50`` unobserved, and the rows that had a
    wildly bad one. Those count as trials with no value.

    A merely suspect objective value stays if it is the price of being best in another objective.
    """
    y, wild = y.copy(), np.zeros(len(y), bool)
    objectives = y[:, :n_objectives].copy()
    for output, column in enumerate(y.T):
        bad = _beyond_a_jump(column, _WILD)
        if output < n_objectives:
            suspect = _beyond_a_jump(column, _SUSPECT)
            tame = objectives[~suspect]
            for row in np.flatnonzero(suspect & ~bad):
                bad[row] = (tame <= objectives[row]).all(axis=1).any()
        column[bad] = np.nan
        good = _beyond_a_jump(-column, _WILD)
        tame_slack = column[~good & (column < 0)]
        column[good] = np.nan if output < n_objectives else tame_slack.min(initial=0.0) or -1.0
        wild |= bad
    return y, wild


def with_zeros_made_feasible(constraint: Array) -> Array:
    """Move exact zeros inside the feasible side when they are a plateau rather than a boundary.

    With ``0 if ok else 1``, ``max(0, excess)`` or a count, zero is plainly feasible, but a model
    that predicts zero would call it a coin toss.
    """
    seen = constraint[~np.isnan(constraint)]
    if not (seen < 0).any():
        room = np.median(seen[seen > 0]) if (seen > 0).any() else 1.0
    elif (seen == seen.round()).all():
        room = 0.5
    else:
        return constraint
    return np.where(constraint == 0, -room, constraint)


def least_infeasible(y: Array, n_objectives: int) -> Array:
    """The feasible rows among those with every objective; failing that, the nearest to it."""
    rows = np.flatnonzero(~np.isnan(y[:, :n_objectives]).any(axis=1))
    violation = np.nansum(y[rows, n_objectives:].clip(min=0), axis=1)
    return rows[violation <= violation.min(initial=np.inf)]


def floors(x: Array, objectives: Array) -> Array:
    """Each objective's best value if several different points tie on it, else ``-inf``.

    Such a tie marks a hard bound, like no errors or one node, which a Gaussian process would keep
    promising to beat. A lone objective gets none, since nothing else would be left to improve.
    """
    found = np.full(objectives.shape[1], -np.inf)
    for index, column in enumerate(objectives.T if len(found) > 1 else ()):
        best, worst = np.nanmin(column), np.nanmax(column)
        tied = x[column - best <= 1e-9 * (worst - best)]
        if worst > best and len(tied) >= _MIN_TIES and len(np.unique(tied, axis=0)) >= _MIN_TIES:
            found[index] = best
    return found
