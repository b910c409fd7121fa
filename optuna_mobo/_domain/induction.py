"""Learn a rule from trials. Optuna never states one: it only shows what each trial suggested.

The rule is the one of minimum description length that is exact on every trial. It is a decision
tree, with constants or formulas at its leaves. The tree may also ask *when* a trial ran, which is
how an edit of the objective shows up.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from optuna_mobo._domain.formulas import MAX_SQUARABLE, exact_plane, monotone_curves
from optuna_mobo._domain.rules import Constant, Fork, Question, Rule
from optuna_mobo._tensors import Array

# Description lengths, all set by hand. A threshold on a wide range more often fits by chance.
_QUESTION_LENGTH = {"category": 1.0, "few_valued": 1.1, "wide_range": 2.0, "time": 2.5}
_LEAF_LENGTH = 1.0  # of a constant
_KNOT_LENGTH = 0.5  # of each value in a list, such as a curve's
_MIN_FORK_LENGTH = _QUESTION_LENGTH["category"] + 2 * _LEAF_LENGTH  # derived
_MAX_RULE_LENGTH = 40.0  # a longer description counts as no rule


class Columns(NamedTuple):
    """Masks ``(parameters,)`` of the kinds of parameter that a question can be about."""

    category: Array
    few_valued: Array  # categories and short ranges of integers


class Induced(NamedTuple):
    rule: Rule  # as it holds since the last edit
    length: float  # of its description
    since: int = 0  # the first row that surely came after an edit of the objective


def induce(codes: Array, values: Array, rows: Array, columns: Columns) -> Induced | None:
    """Return the shortest rule found that gives ``values`` from ``codes``.

    ``rows`` are the trials' increasing positions in their study. ``None`` means that no description
    is much shorter than a list of the values. A greedy tree can be misled by a split that fits by
    chance, so trees are also grown from only the safer kinds of question.
    """
    category = np.append(columns.category, False)  # Time is the last column.
    few, time = np.append(columns.few_valued, False), np.arange(len(category)) == codes.shape[1]
    kinds = [_QUESTION_LENGTH[kind] for kind in ("category", "few_valued", "time")]
    lengths = np.select([category, few, time], kinds, _QUESTION_LENGTH["wide_range"])
    grower = _TreeGrower(np.column_stack([codes, rows]), values, category)
    best, budget = None, min(_MAX_RULE_LENGTH, 2 * _MIN_FORK_LENGTH + len(rows) * _KNOT_LENGTH)
    if unrestricted := grower.grow(np.arange(len(rows)), lengths, budget):
        budget = unrestricted.length + 1e-6  # The attempts below can then give up early.
    attempts = [category, few, ~time, category | time, few | time, np.ones_like(time)]
    for usable in {mask.tobytes(): mask for mask in attempts}.values():
        if tree := grower.grow(np.arange(len(rows)), np.where(usable, lengths, np.inf), budget):
            best, budget = tree, tree.length - 1e-6
    return best


@dataclass
class _TreeGrower:
    x: Array  # the codes, then the time
    y: Array
    category: Array
    _leaves: dict[bytes, Induced | None] = field(default_factory=dict)

    def grow(self, rows: Array, lengths: Array, budget: float) -> Induced | None:
        """Return a greedy tree for ``rows``, or ``None`` if it is longer than ``budget``.

        ``lengths`` has the description length of a question on each column, infinite to forbid it.
        """
        if leaf := self._leaf(rows):
            return leaf if leaf.length <= budget else None
        x, y = self.x[rows], self.y[rows]
        affordable = np.where(lengths + 2 * _LEAF_LENGTH <= budget, lengths, np.inf)
        if len(np.unique(y)) == 2:  # If one question is enough, the others need no scores.
            decisive = np.where(_decisive(x, y == y[0], self.category), affordable, np.inf)
            if np.isfinite(decisive).any() or budget < 2 * lengths.min() + 3 * _LEAF_LENGTH:
                affordable = decisive
        if not (questions := _best_questions(x, y, self.category, affordable, n_best=6)):
            return None

        def estimated_length(question: Question) -> float:
            sides = rows[answers := question(x)], rows[~answers]
            return lengths[question.parent] + sum(map(self._estimated_length, sides))

        # With two values no leaf can be a formula, so the purest split is the best.
        question = min(questions, key=estimated_length) if len(np.unique(y)) > 2 else questions[0]
        answers, length = question(x), lengths[question.parent]
        if not (yes := self.grow(rows[answers], lengths, budget - length - _LEAF_LENGTH)):
            return None
        if not (no := self.grow(rows[~answers], lengths, budget - length - yes.length)):
            return None
        length += yes.length + no.length
        if question.parent == x.shape[1] - 1:
            return Induced(yes.rule, length, max(yes.since, int(x[answers, -1].min())))
        return Induced(Fork(question, yes.rule, no.rule), length, max(yes.since, no.since))

    def _leaf(self, rows: Array) -> Induced | None:
        if (key := rows.tobytes()) not in self._leaves:
            self._leaves[key] = _leaf(self.x[rows, :-1], self.y[rows], ~self.category[:-1])
        return self._leaves[key]

    def _estimated_length(self, rows: Array) -> float:
        """Return the length of a leaf for these rows, or else an estimate from their entropy."""
        if leaf := self._leaf(rows):
            return leaf.length
        counts = np.unique(self.y[rows], return_counts=True)[1]
        return _MIN_FORK_LENGTH + _KNOT_LENGTH * float(counts @ np.log2(len(rows) / counts))


def _decisive(x: Array, side: Array, category: Array) -> Array:
    """Return a mask of the columns on which one question separates ``side`` from the other rows."""
    decisive = np.zeros(x.shape[1], bool)
    for yes, no in (x[side], x[~side]), (x[~side], x[side]):
        low, high = yes.min(axis=0), yes.max(axis=0)  # NaN if ever inactive, which rules it out
        apart = (low > np.fmax.reduce(no)) | (high < np.fmin.reduce(no))
        decisive |= np.where(category, (low == high) & (no != low).all(axis=0), apart)
    return decisive


def _best_questions(
    x: Array, y: Array, category: Array, lengths: Array, n_best: int
) -> list[Question]:
    """Return the ``n_best`` questions whose splits have the lowest Gini impurity, best first."""
    if np.isinf(lengths).all():
        return []
    classes = np.equal.outer(y, np.unique(y)).astype(float)
    ranked = []
    informative = ~np.isnan(x).all(axis=0) & ~(x == x[0]).all(axis=0)
    for parent in np.flatnonzero(np.isfinite(lengths) & informative).tolist():
        active = ~np.isnan(x[:, parent])
        levels, level_of = np.unique(x[active, parent], return_inverse=True)
        counts = np.zeros((len(levels), classes.shape[1]))
        np.add.at(counts, level_of, classes[active])
        sides: dict[np.ufunc, Array] = {np.equal: counts}
        if not category[parent]:
            below, levels = counts.cumsum(axis=0)[:-1], _midpoints(levels)
            sides = {np.greater: counts.sum(axis=0) - below}
            if not active.all():  # An inactive parent answers no to both, so they differ.
                sides[np.less] = below
        if len(levels) == 0:
            continue
        for compare, yes in sides.items():
            both = np.stack([yes, classes.sum(axis=0) - yes])
            purity = ((both**2).sum(axis=-1) / both.sum(axis=-1)).sum(axis=0)
            for at in range(len(levels)) if category[parent] else [np.argmax(purity)]:
                # A parent is active at least as often as the siblings that could stand in for it.
                rank = -round(purity[at], 9), lengths[parent], -active.sum()
                if not np.isnan(levels[at]):
                    ranked.append((rank, Question(parent, compare, float(levels[at]))))
    ranked.sort(key=lambda entry: entry[0])
    return [question for _, question in ranked[:n_best]]


def _midpoints(levels: Array) -> Array:
    """Return the midpoints of neighbouring levels, or NaN where no float lies between them."""
    middle = levels[:-1] / 2 + levels[1:] / 2
    return np.where((levels[:-1] < middle) & (middle < levels[1:]), middle, np.nan)


def _leaf(x: Array, y: Array, numeric: Array) -> Induced | None:
    """Return a constant, a plane or a monotone curve that gives ``y`` exactly, or ``None``."""
    n_levels = len(np.unique(y))
    if n_levels <= 2:
        return Induced(Constant(float(y[0])), _LEAF_LENGTH) if n_levels == 1 else None
    squarable = (np.abs(x) < MAX_SQUARABLE).all(axis=0)
    parents = np.flatnonzero(numeric & squarable & (x != x[0]).any(axis=0))
    for in_logs in (False, True):
        if plane := exact_plane(x, y, parents, in_logs):
            return Induced(plane, _LEAF_LENGTH + len(plane.parents))
    if curves := monotone_curves(x, y, parents):
        shortest = min(curves, key=lambda curve: len(curve.knots))
        return Induced(shortest, 2 * _LEAF_LENGTH + _KNOT_LENGTH * n_levels)
    return None
