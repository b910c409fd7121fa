"""A study's parameters, and their translation to and from codes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias, TypeGuard

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from optuna_mobo._domain.axes import Axis, Categorical, Numeric, Ordered
from optuna_mobo._study.records import Codes
from optuna_mobo._tensors import Array, Rng

Params: TypeAlias = dict[str, Any]

REMOVED_CHOICE = -1.0  # the code of a category that is no longer among the choices
_MIN_ORDERED_CHOICES = 3  # derived: the fewest numbers for which an order says anything


def _as_stored(value: Any) -> Any:
    """Return the value with its tuples as lists, as every storage but memory gives it back."""
    return [*map(_as_stored, value)] if isinstance(value, tuple | list) else value


def same_form(a: Any, b: Any) -> bool:
    """Return whether two distributions differ in nothing but their bounds and step."""
    if type(a) is not type(b):
        return False
    if isinstance(a, CategoricalDistribution):
        return a == b or _as_stored(a.choices) == _as_stored(b.choices)
    return a.log == b.log


def grid_of(distribution: Any) -> tuple[float, float, float]:
    """Return the low, high and step of the distribution's codes. The step is 0 if continuous."""
    if isinstance(distribution, CategoricalDistribution):
        return 0, len(distribution.choices) - 1, 1
    return distribution.low, distribution.high, distribution.step or 0


def is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool) and value == value


def axis_of(distribution: BaseDistribution) -> Numeric | Categorical:
    """Return the distribution's axis. Choices that are numbers are ordered by size."""
    if isinstance(distribution, CategoricalDistribution):
        choices: Any = distribution.choices
        if (n_numbers := sum(map(is_number, choices))) >= _MIN_ORDERED_CHOICES:
            keys = [(0, choice) if is_number(choice) else (1, 0) for choice in choices]
            order = sorted(range(len(choices)), key=keys.__getitem__)
            ranks = np.argsort(order, kind="stable")
            return Ordered(len(choices), tuple(ranks.tolist()), n_numbers)
        return Categorical(len(choices))
    return numeric_axis(distribution)


def numeric_axis(distribution: BaseDistribution) -> Numeric:
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    low, high, step = distribution.low, distribution.high, distribution.step
    if distribution.single():
        return Numeric(float(low), float(low), 1.0)
    return Numeric(float(low), float(high), step and float(step), distribution.log)


def value_of(distribution: BaseDistribution, code: float) -> Any:
    """Return the valid value nearest to ``code``, as a plain Python object."""
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[int(code)]
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    low, high, step = distribution.low, distribution.high, distribution.step
    if isinstance(distribution, IntDistribution):  # Exact, for integers past 2^53.
        offset = round(code) - distribution.low + distribution.step // 2
        return min(max(low + offset - offset % distribution.step, low), high)
    snapped = code if step is None else low + step * round((code - low) / step)
    return float(min(max(snapped, low), high))


def code_of(distribution: BaseDistribution, value: Any) -> float:
    """Return the code: ``REMOVED_CHOICE`` for an unknown choice, NaN for an invalid number."""
    try:
        return float(distribution.to_internal_repr(value))
    except (TypeError, ValueError):
        if not isinstance(distribution, CategoricalDistribution):
            return math.nan
    choices, value = _as_stored(distribution.choices), _as_stored(value)
    return float(choices.index(value)) if value in choices else REMOVED_CHOICE


def random_value(distribution: BaseDistribution, rng: Rng) -> Any:
    axis = axis_of(distribution)
    return value_of(distribution, float(axis.decode(axis.from_uniform(rng.random(1)))[0]))


@dataclass(frozen=True)
class SearchSpace:
    """A study's parameters, in the order of their names, since storages list them in any order."""

    distributions: dict[str, BaseDistribution]  # the latest of each
    constants: Params  # always suggested, with only one value
    dependent: frozenset[str] = frozenset()  # numbers whose bounds differ between points

    @classmethod
    def of(cls, distributions: Mapping[str, BaseDistribution]) -> "SearchSpace":
        singles = {name: value_of(d, 0) for name, d in distributions.items() if d.single()}
        return cls({n: distributions[n] for n in sorted(distributions.keys() - singles)}, singles)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(axis_of(d) for d in self.distributions.values())

    def value(self, name: str, code: float) -> Any:
        """Return a code's value. A dependent number is not clipped to its latest bounds."""
        if name not in self.dependent:
            return value_of(self.distributions[name], code)
        return round(code) if isinstance(self.distributions[name], IntDistribution) else float(code)

    def codes(self, params: Mapping[str, Any]) -> list[float]:
        return [
            code_of(d, params[name]) if name in params else math.nan
            for name, d in self.distributions.items()
        ]

    def table(self, rows: Iterable[Mapping[str, Any]]) -> Array:
        """Return the codes ``(rows, parameters)`` of several parameter dicts."""
        codes = [self.codes(params) for params in rows]
        return np.array(codes, dtype=float).reshape(len(codes), len(self.distributions))

    def params(self, codes: Iterable[float]) -> Params:
        """Return the values of the parameters that have a code, and of the constants."""
        pairs = zip(self.distributions, codes, strict=True)
        return self.constants | {n: self.value(n, c) for n, c in pairs if not math.isnan(c)}

    def named(self, codes: Array) -> Codes:
        """Return one point's codes by parameter name, as records store them."""
        return dict(zip(self.distributions, codes.tolist(), strict=True))

    def unnamed(self, codes: Codes) -> Array:
        """Return stored codes as an array ``(parameters,)``, with NaN for any that is missing."""
        return np.array([codes.get(name, math.nan) for name in self.distributions])
