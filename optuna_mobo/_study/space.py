"""A study's parameters, and their translation to and from codes."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial

from optuna_mobo._space.axes import Axis, Categorical, Numeric
from optuna_mobo._study.records import Codes
from optuna_mobo._tensors import Array, Rng

Params: TypeAlias = dict[str, Any]

_RECENT = 20
_RESTLESS = 3  # changes of bounds among the recent trials


def current_distributions(trials: Sequence[FrozenTrial]) -> dict[str, BaseDistribution]:
    """Every parameter ever asked for, in order of first appearance, with its latest bounds.

    Bounds that keep changing depend on other parameters; those get their recent extremes.
    """
    latest: dict[str, BaseDistribution] = {}
    for trial in trials:
        latest.update(trial.distributions)
    for name, distribution in latest.items():
        recent = [t.distributions[name] for t in trials[-_RECENT:] if name in t.distributions]
        if sum(a != b for a, b in itertools.pairwise(recent)) >= _RESTLESS:
            latest[name] = _hull(distribution, recent)
    return latest


def _hull(latest: BaseDistribution, recent: list[BaseDistribution]) -> BaseDistribution:
    if not isinstance(latest, FloatDistribution | IntDistribution):
        return latest
    alike: list[Any] = [d for d in recent if isinstance(d, type(latest)) and d.log == latest.log]
    low, high = min(d.low for d in alike), max(d.high for d in alike)
    if isinstance(latest, IntDistribution):
        return IntDistribution(
            low, high, latest.log, 1 if (high - low) % latest.step else latest.step
        )
    return FloatDistribution(low, high, latest.log)


def axis_of(distribution: BaseDistribution) -> Axis:
    if isinstance(distribution, CategoricalDistribution):
        return Categorical(len(distribution.choices))
    assert isinstance(distribution, FloatDistribution | IntDistribution)
    low, high, step = distribution.low, distribution.high, distribution.step
    return Numeric(float(low), float(high), step and float(step), distribution.log)


def value_of(distribution: BaseDistribution, code: float) -> Any:
    """The valid value nearest to ``code``, as a plain Python object."""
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
    """NaN for a value that the distribution cannot place, such as a category that it lacks."""
    try:
        return float(distribution.to_internal_repr(value))
    except (TypeError, ValueError):
        return math.nan


def random_value(distribution: BaseDistribution, rng: Rng) -> Any:
    axis = axis_of(distribution)
    return value_of(distribution, float(axis.decode(axis.from_uniform(rng.random(1)))[0]))


@dataclass(frozen=True)
class Space:
    distributions: dict[str, BaseDistribution]  # those with more than one value
    constants: Params

    @classmethod
    def of(cls, distributions: Mapping[str, BaseDistribution]) -> "Space":
        singles = {name: value_of(d, 0) for name, d in distributions.items() if d.single()}
        return cls({name: d for name, d in distributions.items() if name not in singles}, singles)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(axis_of(d) for d in self.distributions.values())

    def codes(self, params: Mapping[str, Any]) -> list[float]:
        return [
            code_of(d, params[name]) if name in params else math.nan
            for name, d in self.distributions.items()
        ]

    def table(self, rows: Iterable[Mapping[str, Any]]) -> Array:
        codes = [self.codes(params) for params in rows]
        return np.array(codes, dtype=float).reshape(len(codes), len(self.distributions))

    def params(self, codes: Iterable[float]) -> Params:
        """The parameters that have a code, with the constants."""
        pairs = zip(self.distributions.items(), codes, strict=True)
        return self.constants | {n: value_of(d, c) for (n, d), c in pairs if not math.isnan(c)}

    def named(self, codes: Array) -> Codes:
        return dict(zip(self.distributions, codes.tolist(), strict=True))

    def unnamed(self, codes: Codes) -> Array:
        return np.array([codes.get(name, math.nan) for name in self.distributions])
