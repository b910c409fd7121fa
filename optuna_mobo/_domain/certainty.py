"""Where the trials determine a rule's value. Elsewhere the rule is just the simplest that fits."""

from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

import numpy as np

from optuna_mobo._domain.formulas import monotone_curves
from optuna_mobo._domain.induction import Columns
from optuna_mobo._domain.rules import Curve, Fork, Rule, Unknown
from optuna_mobo._tensors import Array

# From codes (p, parameters) to lower and upper bounds (2, p) on the true value, or infinities.
Bracket: TypeAlias = Callable[[Array], Array]


class Evidence(NamedTuple):
    """A rule, and the trials that have confirmed it since the objective last changed."""

    rule: Rule
    codes: Array  # (rows, parameters), NaN throughout for the parameters that the rule is about
    values: Array  # (rows,)


def bracket(evidence: Evidence, columns: Columns, relevant: Array | None = None) -> Bracket:
    """Return a function that bounds the true value of what the rule predicts.

    The bounds are equal where the trials determine the value, and infinite at points unlike any
    trial. ``relevant`` marks the parameters that the true value is already thought to depend on.
    """
    rule, seen, values = evidence
    if isinstance(rule, Unknown) or len(seen) == 0:
        return _unbounded
    relevant = np.zeros(seen.shape[1], bool) if relevant is None else relevant.copy()
    if isinstance(rule, Fork):
        answers = rule.question(seen)
        (low, high), (other_low, other_high) = _ranges(seen[answers]), _ranges(seen[~answers])
        relevant |= (high < other_low) | (other_high < low)  # These would split the rows as well.
        relevant[rule.question.parent] = True
        yes, no = (
            bracket(Evidence(side, seen[rows], values[rows]), columns, relevant)
            for side, rows in ((rule.yes, answers), (rule.no, ~answers))
        )
        return lambda codes: np.where(rule.question(codes), yes(codes), no(codes))

    relevant[list(rule.parents)] = True
    resembles = _resemblance(seen, columns, relevant)
    if not isinstance(rule, Curve):
        return lambda codes: np.where(resembles(codes), rule(codes), _unbounded(codes))
    numbers = np.flatnonzero(~columns.category & ~np.isnan(seen).any(axis=0))
    curves = monotone_curves(seen, values, numbers)

    def between_knots(codes: Array) -> Array:
        ends = [end for curve in curves for end in _neighbouring_values(curve, codes)]
        known = resembles(codes) & ~np.isnan(ends).any(axis=0)
        return np.where(known, [np.min(ends, 0), np.max(ends, 0)], _unbounded(codes))

    return between_knots


def _unbounded(codes: Array) -> Array:
    return np.array([[-np.inf], [np.inf]]).repeat(len(codes), axis=1)


def _ranges(codes: Array) -> tuple[Array, Array]:
    """Return each column's minimum and maximum, or NaN for a column without values."""
    return np.fmin.reduce(codes, initial=np.nan), np.fmax.reduce(codes, initial=np.nan)


def _resemblance(seen: Array, columns: Columns, relevant: Array) -> Callable[[Array], Array]:
    """Return a test of whether points lie among the ``seen`` rows, in every possible parent.

    Possible parents are the ``relevant`` parameters, those that never varied, and those with so few
    values that each value may have a branch of its own.
    """
    low, high = _ranges(seen)
    slack = 1e-12 * np.maximum(np.abs(low), np.abs(high))
    few = columns.few_valued & ~np.isnan(low)
    ranged = (relevant | (low == high)) & ~few
    low, high = (low - slack)[ranged], (high + slack)[ranged]
    distinct = [np.unique(column) for column in seen[:, few].T]
    levels = np.array(list(zip_longest(*distinct, fillvalue=np.nan))) if distinct else seen[:0, few]

    def resembles(codes: Array) -> Array:
        numbers, choices = codes[:, ranged], codes[:, few]
        matches = (np.abs(choices - levels[:, None]) <= slack[few]).any(axis=0) | np.isnan(choices)
        return matches.all(axis=1) & ~((numbers < low) | (numbers > high)).any(axis=1)

    return resembles


def _neighbouring_values(curve: Curve, codes: Array) -> tuple[Array, Array]:
    """Return the curve's values at the knots on either side, or NaN beyond the last knot."""
    code, padded = codes[:, curve.parent], np.concatenate([[np.nan], curve.values, [np.nan]])
    below, above = curve.knots.searchsorted(code, "right"), curve.knots.searchsorted(code) + 1
    return padded[below], padded[above]
