"""Where the trials settle a rule. Elsewhere it is only the simplest of several that fit."""

from collections.abc import Callable
from itertools import zip_longest
from typing import NamedTuple, TypeAlias

import numpy as np

from optuna_mobo._domain.formulas import monotone_curves
from optuna_mobo._domain.induction import Columns
from optuna_mobo._domain.rules import Curve, Fork, Rule, Unknown
from optuna_mobo._tensors import Array

# From codes (p, parameters) to the least and most (2, p) that the truth can be, or infinities.
Bracket: TypeAlias = Callable[[Array], Array]


class Evidence(NamedTuple):
    """A rule, and the trials that have confirmed it since the objective last changed."""

    rule: Rule
    codes: Array  # (rows, parameters), NaN throughout for the parameters that the rule is about
    values: Array  # (rows,)


def bracket(evidence: Evidence, columns: Columns, suspects: Array | None = None) -> Bracket:
    """``suspects`` marks parameters that the truth is already thought to depend on."""
    rule, seen, values = evidence
    if isinstance(rule, Unknown) or len(seen) == 0:
        return _open
    suspects = np.zeros(seen.shape[1], bool) if suspects is None else suspects.copy()
    if isinstance(rule, Fork):
        answers = rule.question(seen)
        (low, high), (other_low, other_high) = _ranges(seen[answers]), _ranges(seen[~answers])
        suspects |= (high < other_low) | (other_high < low)  # These would split the rows as well.
        suspects[rule.question.parent] = True
        yes, no = (
            bracket(Evidence(side, seen[rows], values[rows]), columns, suspects)
            for side, rows in ((rule.yes, answers), (rule.no, ~answers))
        )
        return lambda codes: np.where(rule.question(codes), yes(codes), no(codes))

    suspects[list(rule.parents)] = True
    resembles = _resemblance(seen, columns, suspects)
    if not isinstance(rule, Curve):
        return lambda codes: np.where(resembles(codes), rule(codes), _open(codes))
    curves = monotone_curves(
        seen, values, np.flatnonzero(~columns.category & ~np.isnan(seen).any(0))
    )

    def between_knots(codes: Array) -> Array:
        ends = [end for curve in curves for end in _ends(curve, codes)]
        known = resembles(codes) & ~np.isnan(ends).any(axis=0)
        return np.where(known, [np.min(ends, 0), np.max(ends, 0)], _open(codes))

    return between_knots


def _open(codes: Array) -> Array:
    return np.array([[-np.inf], [np.inf]]).repeat(len(codes), axis=1)


def _ranges(codes: Array) -> tuple[Array, Array]:
    """NaN for a column without values."""
    return np.fmin.reduce(codes, initial=np.nan), np.fmax.reduce(codes, initial=np.nan)


def _resemblance(seen: Array, columns: Columns, suspects: Array) -> Callable[[Array], Array]:
    """Whether points stay where the ``seen`` rows were, in whatever the rule might depend on.

    That is the suspects, whatever never varied, and anything with so few values that each may
    have a branch of its own.
    """
    low, high = _ranges(seen)
    slack = 1e-12 * np.maximum(np.abs(low), np.abs(high))
    few = columns.few_valued & ~np.isnan(low)
    ranged = (suspects | (low == high)) & ~few
    low, high = (low - slack)[ranged], (high + slack)[ranged]
    distinct = [np.unique(column) for column in seen[:, few].T]
    levels = np.array(list(zip_longest(*distinct, fillvalue=np.nan))) if distinct else seen[:0, few]

    def resembles(codes: Array) -> Array:
        numbers, choices = codes[:, ranged], codes[:, few]
        matches = (np.abs(choices - levels[:, None]) <= slack[few]).any(axis=0) | np.isnan(choices)
        return matches.all(axis=1) & ~((numbers < low) | (numbers > high)).any(axis=1)

    return resembles


def _ends(curve: Curve, codes: Array) -> tuple[Array, Array]:
    """Its values at the knots on either side; NaN beyond the last ones."""
    code, padded = codes[:, curve.parent], np.concatenate([[np.nan], curve.values, [np.nan]])
    return padded[curve.knots.searchsorted(code, "right")], padded[
        curve.knots.searchsorted(code) + 1
    ]
