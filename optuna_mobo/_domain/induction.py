"""Learn a rule from trials. Optuna never states one: it only shows what each trial asked for.

The shortest description that is exact on every trial wins. It is a decision tree, with constants
or formulas at its leaves. The tree may also ask *when* a trial ran, which is how an edit of the
objective shows up.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from optuna_mobo._domain.formulas import exact_plane, monotone_curves
from optuna_mobo._domain.rules import Constant, Fork, Question, Rule
from optuna_mobo._tensors import Array

# Lengths of descriptions. A threshold on a wide range is the likelier to fit by chance.
_LEAF, _KNOT = 1.0, 0.5
_CATEGORY, _FEW_VALUED, _WIDE, _TIME = 1.0, 1.1, 2.0, 2.5
_SIMPLEST_FORK = _CATEGORY + 2 * _LEAF
_LONGEST = 40.0
_MAX_QUESTIONS = 6
_LARGEST = 1e150


class Columns(NamedTuple):
    """Masks over the parameters."""

    category: Array
    few_valued: Array  # categories and short ranges of whole numbers


class Induced(NamedTuple):
    rule: Rule  # as it holds now
    length: float
    since: int = 0  # the first row that surely came after an edit of the objective


def induce(codes: Array, values: Array, rows: Array, columns: Columns) -> Induced | None:
    """The rule of ``values`` over ``codes``, at the increasing positions ``rows`` of a study.

    ``None`` means that no description is much shorter than a list of the values.
    """
    price = np.append(np.select(columns, [_CATEGORY, _FEW_VALUED], _WIDE), _TIME)
    grower = _Grower(np.column_stack([codes, rows]), values, np.append(columns.category, False))
    category, few, time = price == _CATEGORY, price <= _FEW_VALUED, price == _TIME
    best, budget = None, min(_LONGEST, 2 * _SIMPLEST_FORK + len(rows) * _KNOT)
    if anyhow := grower.grow(np.arange(len(rows)), price, budget):
        budget = anyhow.length + 1e-6  # The tries below can then give up early.
    # Greedy trees go astray on chance splits, so the safer kinds of question get a try alone.
    tries = [category, few, ~time, category | time, few | time, price > 0]
    for usable in {mask.tobytes(): mask for mask in tries}.values():
        if found := grower.grow(np.arange(len(rows)), np.where(usable, price, np.inf), budget):
            best, budget = found, found.length - 1e-6
    return best


@dataclass
class _Grower:
    x: Array  # the codes, then the time
    y: Array
    category: Array
    _leaves: dict[bytes, Induced | None] = field(default_factory=dict)

    def grow(self, rows: Array, price: Array, budget: float) -> Induced | None:
        """A greedy tree for ``rows``, unless it is longer than ``budget``."""
        if leaf := self._leaf(rows):
            return leaf if leaf.length <= budget else None
        x, y = self.x[rows], self.y[rows]
        affordable = np.where(price + 2 * _LEAF <= budget, price, np.inf)
        if len(np.unique(y)) == 2:  # One question may do, and is then found without scoring all.
            decisive = np.where(_decisive(x, y == y[0], self.category), affordable, np.inf)
            if np.isfinite(decisive).any() or budget < 2 * price.min() + 3 * _LEAF:
                affordable = decisive
        if not (questions := _questions(x, y, self.category, affordable)):
            return None

        def outlook(question: Question) -> float:
            answers = question(x)
            return price[question.parent] + sum(map(self._outlook, (rows[answers], rows[~answers])))

        # With two values there are no formulas to look out for.
        question = min(questions, key=outlook) if len(np.unique(y)) > 2 else questions[0]
        answers, length = question(x), price[question.parent]
        if not (yes := self.grow(rows[answers], price, budget - length - _LEAF)):
            return None
        if not (no := self.grow(rows[~answers], price, budget - length - yes.length)):
            return None
        length += yes.length + no.length
        if question.parent == x.shape[1] - 1:
            return Induced(yes.rule, length, max(yes.since, int(x[answers, -1].min())))
        return Induced(Fork(question, yes.rule, no.rule), length, max(yes.since, no.since))

    def _leaf(self, rows: Array) -> Induced | None:
        if (key := rows.tobytes()) not in self._leaves:
            self._leaves[key] = _leaf(self.x[rows, :-1], self.y[rows], ~self.category[:-1])
        return self._leaves[key]

    def _outlook(self, rows: Array) -> float:
        """About how long the description of these rows will be."""
        if leaf := self._leaf(rows):
            return leaf.length
        counts = np.unique(self.y[rows], return_counts=True)[1]
        return _SIMPLEST_FORK + _KNOT * float(counts @ np.log2(len(rows) / counts))


def _decisive(x: Array, side: Array, category: Array) -> Array:
    """The columns on which one question tells the rows of ``side`` from the rest."""
    found = np.zeros(x.shape[1], bool)
    for yes, no in (x[side], x[~side]), (x[~side], x[side]):
        low, high = yes.min(axis=0), yes.max(axis=0)  # NaN, and so no use, if ever inactive
        apart = (low > np.fmax.reduce(no)) | (high < np.fmin.reduce(no))
        found |= np.where(category, (low == high) & (no != low).all(axis=0), apart)
    return found


def _questions(x: Array, y: Array, category: Array, price: Array) -> list[Question]:
    """The questions that leave the purest sides by Gini's measure, best first."""
    if np.isinf(price).all():
        return []
    classes = np.equal.outer(y, np.unique(y)).astype(float)
    found = []
    informative = ~np.isnan(x).all(axis=0) & ~(x == x[0]).all(axis=0)
    for parent in np.flatnonzero(np.isfinite(price) & informative).tolist():
        active = ~np.isnan(x[:, parent])
        levels, level_of = np.unique(x[active, parent], return_inverse=True)
        counts = np.zeros((len(levels), classes.shape[1]))
        np.add.at(counts, level_of, classes[active])
        sides: dict[np.ufunc, Array] = {np.equal: counts}
        if not category[parent]:
            below, levels = counts.cumsum(axis=0)[:-1], _between(levels)
            sides = {np.greater: counts.sum(axis=0) - below}
            sides |= {} if active.all() else {np.less: below}
        if len(levels) == 0:
            continue
        for compare, yes in sides.items():
            both = np.stack([yes, classes.sum(axis=0) - yes])
            purity = ((both**2).sum(axis=-1) / both.sum(axis=-1)).sum(axis=0)
            for at in range(len(levels)) if category[parent] else [np.argmax(purity)]:
                # A parent is active at least as often as the siblings that could stand in for it.
                rank = -round(purity[at], 9), price[parent], -active.sum()
                if not np.isnan(levels[at]):
                    found.append((rank, Question(parent, compare, float(levels[at]))))
    found.sort(key=lambda entry: entry[0])
    return [question for _, question in found[:_MAX_QUESTIONS]]


def _between(levels: Array) -> Array:
    """Midpoints, or NaN where floating point has none."""
    middle = levels[:-1] / 2 + levels[1:] / 2
    return np.where((levels[:-1] < middle) & (middle < levels[1:]), middle, np.nan)


def _leaf(x: Array, y: Array, numeric: Array) -> Induced | None:
    n_levels = len(np.unique(y))
    if n_levels <= 2:
        return Induced(Constant(float(y[0])), _LEAF) if n_levels == 1 else None
    squarable = (np.abs(x) < _LARGEST).all(axis=0)
    parents = np.flatnonzero(numeric & squarable & (x != x[0]).any(axis=0))
    if plane := exact_plane(x, y, parents, in_logs=False) or exact_plane(
        x, y, parents, in_logs=True
    ):
        return Induced(plane, _LEAF + len(plane.parents))
    if curves := monotone_curves(x, y, parents):
        return Induced(min(curves, key=lambda c: len(c.knots)), 2 * _LEAF + _KNOT * n_levels)
    return None
