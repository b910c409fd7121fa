"""How one parameter maps to columns of the unit cube.

A parameter's *code* is a float: its value, or the index of its category. NaN means inactive. A
search moves an axis's first ``n_genes`` columns. Any others follow from those, and give the models
a second view of the parameter.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from optuna_mobo._domain.rules import Constant, Fork, Rule
from optuna_mobo._tensors import Array

_HOT = math.sqrt(0.5)  # puts two categories as far apart as the ends of a numeric range
_ONE_HOT_WEIGHT = 0.05
_INSIDE = 1e-11  # of a bound's size: more than rounding moves a computed one


@dataclass(frozen=True)
class Numeric:
    """With a ``step``, each value owns a cell, so the ends are drawn as often.

    The bounds and the step are numbers, or arrays with one for each point.
    """

    low: Any
    high: Any
    step: Any = None
    log: bool = False
    hull: "Numeric | None" = None  # adds a column: the value's place within these fixed bounds
    flagged: bool = False  # adds a column: whether the parameter is inactive

    n_genes = 1

    @property
    def width(self) -> int:
        return 1 + (self.hull is not None) + self.flagged

    @property
    def size(self) -> float:
        return math.inf if self.step is None else round((self.high - self.low) / self.step) + 1

    @property
    def least_move(self) -> float:
        return 1 / self.size

    def at(self, codes: Array) -> Self:
        return self

    def _straight(self, codes: Array) -> Array:
        return np.log(codes) if self.log else codes / 2  # Halved, so no range overflows.

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        margin = 0 if self.step is None else self.step / 2
        first, last = self._straight(self.low - margin), self._straight(self.high + margin)
        return first, np.where(last > first, last - first, 1.0)

    def encode(self, codes: Array) -> Array:
        (first, length), inactive = self._ends, np.isnan(codes)
        x = np.where(inactive, 0.5, (self._straight(codes) - first) / length)[..., None]
        if self.hull is not None:
            x = np.concatenate([x.clip(-1, 2), self.hull.encode(codes)], axis=-1)
        return np.concatenate([x, inactive[..., None]], axis=-1) if self.flagged else x

    def decode(self, x: Array) -> Array:
        first, length = self._ends
        straight = first + length * x[..., 0].clip(0, 1)
        codes = np.exp(straight) if self.log else 2 * straight
        if self.step is not None:
            codes = self.low + self.step * np.round((codes - self.low) / self.step)
        inner = codes.clip(self.low, self.high)
        return np.where(x[..., 0] <= 0, self.low, np.where(x[..., 0] >= 1, self.high, inner))

    def from_uniform(self, u: Array) -> Array:
        return np.stack([u] * self.width, axis=-1)

    def codes(self) -> Array:
        return self.low + (self.step or 0) * np.arange(self.size)


@dataclass(frozen=True)
class Dependent:
    """A number whose bounds follow from other parameters.

    Its gene is its place within its own bounds, which is valid wherever the parents move.
    """

    hull: Numeric  # of all bounds seen, with a step of one for whole numbers
    low: Rule
    high: Rule
    step: Rule | None
    flagged: bool = False

    n_genes = 1

    @property
    def width(self) -> int:
        return 2 + self.flagged

    @property
    def size(self) -> float:
        return self.hull.size

    @property
    def least_move(self) -> float:
        return 0.0 if self.step is None else max(self.hull.least_move, 0.05)

    @property
    def parents(self) -> tuple[int, ...]:
        return *self.low.parents, *self.high.parents, *(self.step.parents if self.step else ())

    def at(self, codes: Array) -> Numeric:
        """The axis of each point, given its parents in ``codes``."""
        hull = self.hull
        low, high = self._bound(self.low, codes, hull.low), self._bound(self.high, codes, hull.high)
        if hull.step is not None:
            low, high = np.ceil(low - 1e-6), np.floor(high + 1e-6)
        else:
            inside = _INSIDE * (low if hull.log else max(abs(hull.low), abs(hull.high)))
            low = low + inside * _computed(self.low, codes)
            high = high - (_INSIDE * high if hull.log else inside) * _computed(self.high, codes)
        high, step = np.maximum(low, high), None
        if self.step is not None:
            step = self.step(codes)
            step = np.where(step > 0, step, hull.step or hull.high - hull.low)
            step = step if hull.step is None else step.round()
            high = np.minimum(high, low + step * np.floor((high - low) / step + 1e-6))
        return replace(hull, low=low, high=high, step=step, hull=hull, flagged=self.flagged)

    def _bound(self, rule: Rule, codes: Array, fallback: float) -> Array:
        bound = rule(codes)
        return np.where(bound > (0 if self.hull.log else -np.inf), bound, fallback)

    def from_uniform(self, u: Array) -> Array:
        return np.stack([u] * self.width, axis=-1)

    def codes(self) -> Array:
        return self.hull.codes()


def _computed(rule: Rule, codes: Array) -> Any:
    """Where a bound comes from a formula, and so is only known up to rounding."""
    if isinstance(rule, Fork):
        return np.where(rule.question(codes), _computed(rule.yes, codes), _computed(rule.no, codes))
    return not isinstance(rule, Constant)


@dataclass(frozen=True)
class Categorical:
    """One column per category, one of them hot; none when the parameter is inactive."""

    size: int

    @property
    def width(self) -> int:
        return self.size

    @property
    def n_genes(self) -> int:
        return self.size

    @property
    def least_move(self) -> float:
        return 10.0  # Noise this large redraws the category.

    def at(self, codes: Array) -> Self:
        return self

    def encode(self, codes: Array) -> Array:
        return _HOT * (codes[..., None] == self.codes())

    def decode(self, x: Array) -> Array:
        return x.argmax(-1).astype(float)

    def from_uniform(self, u: Array) -> Array:
        return self.encode(np.asarray(np.floor(u * self.size)))

    def codes(self) -> Array:
        return np.arange(self.size, dtype=float)


@dataclass(frozen=True)
class Ordered(Categorical):
    """Choices that are numbers: their rank, then faint columns as for categories.

    The numbers may be mere labels, such as seeds. A fit then leans on the faint columns instead.
    Any other choice, such as ``None`` for no limit, ranks last and keeps a full column of its own.
    """

    ranks: tuple[int, ...]  # of each choice
    n_numbers: int

    @cached_property
    def is_down_weighted(self) -> Array:
        """For each of its columns."""
        return np.append(False, np.array(self.ranks) < self.n_numbers)

    @property
    def width(self) -> int:
        return 1 + self.size

    @property
    def n_genes(self) -> int:
        return 1

    @property
    def least_move(self) -> float:
        return 1 / self.size

    @cached_property
    def _rows(self) -> Array:
        """The columns of each choice, and last those of no choice."""
        places = np.append((np.array(self.ranks) + 0.5) / self.size, 0.5)
        heights = _HOT * np.where(self.is_down_weighted[1:], _ONE_HOT_WEIGHT, 1.0)
        return np.column_stack([places, heights * np.eye(self.size + 1, self.size)])

    @cached_property
    def _by_rank(self) -> Array:
        return np.argsort(self.ranks, kind="stable").astype(float)

    def encode(self, codes: Array) -> Array:
        return self._rows[np.where((codes >= 0) & (codes < self.size), codes, -1).astype(int)]

    def decode(self, x: Array) -> Array:
        return self._by_rank.take((x[..., 0] * self.size).astype(int), mode="clip")

    def from_uniform(self, u: Array) -> Array:
        return self.encode(self.decode(np.asarray(u)[..., None]))


Axis: TypeAlias = Numeric | Dependent | Categorical
