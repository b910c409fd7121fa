"""How one parameter's code maps to columns of the unit cube, and back.

Every axis has these members, except that a ``Dependent`` one encodes and decodes through ``at``:

- ``width``: its number of columns.
- ``n_free_columns``: how many of those, from the first, a search moves. The others follow from
  them, and give the models a second view of the parameter.
- ``size``: its number of values, which may be infinite, and ``codes()``, which lists them.
- ``min_mutation``: the standard deviation of noise that is likely to change its value.
- ``at(codes)``: the axis at points with these codes ``(..., parameters)``.
- ``encode(codes)`` and ``decode(x)``: from codes ``(...)`` to columns ``(..., width)``, and back.
- ``from_uniform(u)``: columns from numbers in ``[0, 1)``, so that all values are equally likely.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from optuna_mobo._domain.rules import Constant, Fork, Rule
from optuna_mobo._tensors import Array

STEP_TOLERANCE = 1e-6  # in steps, far above rounding error; by hand
_ONE_HOT_HEIGHT = math.sqrt(0.5)  # derived: two categories are as far apart as a range's ends
_ORDERED_ONE_HOT_WEIGHT = 0.05  # for choices that also have a rank; by hand
_COMPUTED_BOUND_MARGIN = 1e-11  # of a bound's size, more than its rounding error; by hand


@dataclass(frozen=True)
class Numeric:
    """A number, on a linear or logarithmic scale.

    With a ``step``, the range is widened by half a step at each end, so that the bounds are drawn
    as often as the other values. The bounds and the step are numbers, or arrays with one for each
    point.
    """

    low: Any
    high: Any
    step: Any = None
    log: bool = False
    hull: "Numeric | None" = None  # adds a column: the value's position within these fixed bounds
    has_inactive_flag: bool = False  # adds a column: whether the parameter is inactive

    n_free_columns = 1

    @property
    def width(self) -> int:
        return (1 if self.hull is None else 2) + (1 if self.has_inactive_flag else 0)

    @property
    def size(self) -> float:
        return math.inf if self.step is None else round((self.high - self.low) / self.step) + 1

    @property
    def min_mutation(self) -> float:
        return 1 / self.size

    def at(self, codes: Array) -> Self:
        return self

    def _to_linear(self, codes: Array) -> Array:
        """Return the codes' logarithms, or else their halves, so that no range overflows."""
        return np.log(codes) if self.log else codes / 2

    @cached_property
    def _start_and_length(self) -> tuple[Array, Array]:
        """Where the range starts and how long it is, on the scale of ``_to_linear``."""
        margin = 0 if self.step is None else self.step / 2
        start, last = self._to_linear(self.low - margin), self._to_linear(self.high + margin)
        return start, np.where(last > start, last - start, 1.0)

    def encode(self, codes: Array) -> Array:
        """Return the columns of ``codes``. An inactive parameter is placed at the centre."""
        (start, length), inactive = self._start_and_length, np.isnan(codes)
        x = np.where(inactive, 0.5, (self._to_linear(codes) - start) / length)[..., None]
        if self.hull is not None:
            x = np.concatenate([x.clip(-1, 2), self.hull.encode(codes)], axis=-1)
        return np.append(x, inactive[..., None], axis=-1) if self.has_inactive_flag else x

    def decode(self, x: Array) -> Array:
        start, length = self._start_and_length
        linear = start + length * x[..., 0].clip(0, 1)
        codes = np.exp(linear) if self.log else 2 * linear
        if self.step is not None:
            codes = self.low + self.step * np.round((codes - self.low) / self.step)
        clipped = codes.clip(self.low, self.high)
        return np.where(x[..., 0] <= 0, self.low, np.where(x[..., 0] >= 1, self.high, clipped))

    def from_uniform(self, u: Array) -> Array:
        return np.stack([u] * self.width, axis=-1)

    def codes(self) -> Array:
        return self.low + (self.step or 0) * np.arange(self.size)


@dataclass(frozen=True)
class Dependent:
    """A number whose bounds follow from other parameters.

    Its free column is its position within its own bounds, which stays valid wherever the parents
    move. Its second column is its position within ``hull``.
    """

    hull: Numeric  # spans all the bounds seen, with a step of one for integers
    low: Rule
    high: Rule
    step: Rule | None
    has_inactive_flag: bool = False

    n_free_columns = 1

    @property
    def width(self) -> int:
        return 3 if self.has_inactive_flag else 2

    @property
    def size(self) -> float:
        return self.hull.size

    @property
    def min_mutation(self) -> float:
        return 0.0 if self.step is None else max(self.hull.min_mutation, 0.05)

    @property
    def parents(self) -> tuple[int, ...]:
        return *self.low.parents, *self.high.parents, *(self.step.parents if self.step else ())

    def at(self, codes: Array) -> Numeric:
        """Return the axis of each point, given its parents in ``codes``.

        A continuous bound that comes from a formula is moved slightly inwards, so that rounding
        cannot put a value outside the objective's own bound.
        """
        hull = self.hull
        low, high = self._bound(self.low, codes, hull.low), self._bound(self.high, codes, hull.high)
        if hull.step is not None:
            low, high = np.ceil(low - STEP_TOLERANCE), np.floor(high + STEP_TOLERANCE)
        else:
            size = max(abs(hull.low), abs(hull.high))
            margins = _COMPUTED_BOUND_MARGIN * np.array([low, high] if hull.log else [size, size])
            low = np.where(_is_computed(self.low, codes), low + margins[0], low)
            high = np.where(_is_computed(self.high, codes), high - margins[1], high)
        high, step = np.maximum(low, high), None
        if self.step is not None:
            step = self.step(codes)
            step = np.where(step > 0, step, hull.step or hull.high - hull.low)
            step = step if hull.step is None else step.round()
            high = np.minimum(high, low + step * np.floor((high - low) / step + STEP_TOLERANCE))
        return Numeric(low, high, step, hull.log, hull, self.has_inactive_flag)

    def _bound(self, rule: Rule, codes: Array, fallback: float) -> Array:
        """Return the rule's bound, or ``fallback`` where it is NaN or invalid on a log scale."""
        bound = rule(codes)
        return np.where(bound > (0 if self.hull.log else -np.inf), bound, fallback)

    def from_uniform(self, u: Array) -> Array:
        return np.stack([u] * self.width, axis=-1)

    def codes(self) -> Array:
        return self.hull.codes()


def _is_computed(rule: Rule, codes: Array) -> Any:
    """Return where a bound comes from a formula, and so is only known up to rounding."""
    if isinstance(rule, Fork):
        yes, no = _is_computed(rule.yes, codes), _is_computed(rule.no, codes)
        return np.where(rule.question(codes), yes, no)
    return not isinstance(rule, Constant)


@dataclass(frozen=True)
class Categorical:
    """A one-hot encoding. All its columns are zero when the parameter is inactive."""

    size: int

    @property
    def width(self) -> int:
        return self.size

    @property
    def n_free_columns(self) -> int:
        return self.size

    @property
    def min_mutation(self) -> float:
        return 10.0  # Noise this large redraws the category.

    def at(self, codes: Array) -> Self:
        return self

    def encode(self, codes: Array) -> Array:
        return np.where(codes[..., None] == self.codes(), _ONE_HOT_HEIGHT, 0.0)

    def decode(self, x: Array) -> Array:
        return x.argmax(-1).astype(float)

    def from_uniform(self, u: Array) -> Array:
        return self.encode(np.asarray(np.floor(u * self.size)))

    def codes(self) -> Array:
        return np.arange(self.size, dtype=float)


@dataclass(frozen=True)
class Ordered(Categorical):
    """Choices that are numbers: a column for their rank, then down-weighted one-hot columns.

    The numbers may be mere labels, such as seeds. A fit then relies on the one-hot columns instead.
    Any other choice, such as ``None`` for no limit, ranks last and keeps a column of full weight.
    """

    ranks: tuple[int, ...]  # of each choice
    n_numbers: int  # how many of the choices are numbers

    n_free_columns = 1

    @cached_property
    def is_down_weighted(self) -> Array:
        """A mask ``(width,)`` of the one-hot columns of the choices that are numbers."""
        return np.append(False, np.array(self.ranks) < self.n_numbers)

    @property
    def width(self) -> int:
        return 1 + self.size

    @property
    def min_mutation(self) -> float:
        return 1 / self.size

    @cached_property
    def _encodings(self) -> Array:
        """The columns ``(size + 1, width)`` of each choice, and last of an inactive parameter."""
        positions = np.append((np.array(self.ranks) + 0.5) / self.size, 0.5)
        weights = np.where(self.is_down_weighted[1:], _ORDERED_ONE_HOT_WEIGHT, 1.0)
        one_hot = _ONE_HOT_HEIGHT * weights * np.eye(self.size + 1, self.size)
        return np.column_stack([positions, one_hot])

    @cached_property
    def _codes_by_rank(self) -> Array:
        return np.argsort(self.ranks, kind="stable").astype(float)

    def encode(self, codes: Array) -> Array:
        return self._encodings[np.where((codes >= 0) & (codes < self.size), codes, -1).astype(int)]

    def decode(self, x: Array) -> Array:
        return self._codes_by_rank.take((x[..., 0] * self.size).astype(int), mode="clip")

    def from_uniform(self, u: Array) -> Array:
        return self.encode(self.decode(np.asarray(u)[..., None]))


Axis: TypeAlias = Numeric | Dependent | Categorical
