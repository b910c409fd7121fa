"""Where the trials settle a rule. Elsewhere it is only the simplest of several that fit."""

from typing import NamedTuple

import numpy as np

from optuna_mobo._space.formulas import monotone_curves
from optuna_mobo._space.induction import Columns
from optuna_mobo._space.rules import Curve, Fork, Rule, Unknown
from optuna_mobo._tensors import Array


class Evidence(NamedTuple):
    """A rule, and the trials that have confirmed it since the objective last changed."""

    rule: Rule
    codes: Array  # (rows, parameters), NaN throughout for the parameter that the rule is about
    values: Array  # (rows,)


def bracket(evidence: Evidence, codes: Array, columns: Columns) -> Array:
    """The least and the most ``(2, p)`` that the truth can be at ``codes``; infinite if open."""
    return _bracket(evidence, codes, columns, np.zeros(codes.shape[1], bool))


def _bracket(evidence: Evidence, codes: Array, columns: Columns, suspects: Array) -> Array:
    rule, seen, values = evidence
    found = np.array([[-np.inf], [np.inf]]).repeat(len(codes), axis=1)
    if isinstance(rule, Unknown) or len(seen) == 0 or len(codes) == 0:
        return found
    suspects = suspects.copy()
    if isinstance(rule, Fork):
        answers, asked = rule.question(seen), rule.question(codes)
        (low, high), (other_low, other_high) = _ranges(seen[answers]), _ranges(seen[~answers])
        suspects |= (high < other_low) | (other_high < low)  # These would split the rows as well.
        suspects[rule.question.parent] = True
        for side, rows, points in ((rule.yes, answers, asked), (rule.no, ~answers, ~asked)):
            part = Evidence(side, seen[rows], values[rows])
            found[:, points] = _bracket(part, codes[points], columns, suspects)
        return found

    suspects[list(rule.parents)] = True
    near = _resembles(codes, seen, columns, suspects)
    if not isinstance(rule, Curve):
        return np.where(near, rule(codes), found)
    numbers = np.flatnonzero(~columns.category & ~np.isnan(seen).any(axis=0))
    ends = [end for curve in monotone_curves(seen, values, numbers) for end in _ends(curve, codes)]
    return np.where(near & ~np.isnan(ends).any(axis=0), [np.min(ends, 0), np.max(ends, 0)], found)


def _ranges(codes: Array) -> tuple[Array, Array]:
    """NaN for a column without values."""
    return np.fmin.reduce(codes, initial=np.nan), np.fmax.reduce(codes, initial=np.nan)


def _resembles(codes: Array, seen: Array, columns: Columns, suspects: Array) -> Array:
    """Whether points stay where the ``seen`` rows were, in whatever the rule might depend on.

    That is the suspects, whatever never varied, and anything with so few values that each may
    have a branch of its own.
    """
    low, high = _ranges(seen)
    slack = 1e-12 * np.maximum(np.abs(low), np.abs(high))
    strays = ((codes < low - slack) | (codes > high + slack)) & (suspects | (low == high))
    few = columns.few_valued & ~np.isnan(low)
    matches = np.abs(codes[:, None, few] - seen[:, few]) <= slack[few]
    strays[:, few] = ~np.isnan(codes[:, few]) & ~matches.any(axis=1)
    return ~strays.any(axis=1)


def _ends(curve: Curve, codes: Array) -> tuple[Array, Array]:
    """Its values at the knots on either side; NaN beyond the last ones."""
    code, padded = codes[:, curve.parent], np.concatenate([[np.nan], curve.values, [np.nan]])
    return padded[curve.knots.searchsorted(code, "right")], padded[
        curve.knots.searchsorted(code) + 1
    ]
