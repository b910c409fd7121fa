"""The ``param_distributions`` argument, as a search space that any storage can hold."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from optuna import Trial
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

Params = dict[str, Any]

_FAMILY = "family"
_LONGEST_LABEL = 80


@dataclass(frozen=True)
class _Numbers:
    kind: FloatDistribution | IntDistribution

    @property
    def size(self) -> float:
        span, step = self.kind.high - self.kind.low, self.kind.step
        return round(span / step) + 1 if step else math.inf if span else 1

    def suggest(self, trial: Trial, key: str) -> None:
        kind = self.kind
        if isinstance(kind, IntDistribution):
            trial.suggest_int(key, kind.low, kind.high, step=kind.step, log=kind.log)
        else:
            trial.suggest_float(key, kind.low, kind.high, step=kind.step, log=kind.log)

    def value(self, stored: Any) -> Any:
        return stored

    def nearest(self, value: Any) -> list[Any]:
        """What a trial would store for ``value``, or for the nearest number; or else nothing."""
        if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
            return []
        low, high, step = self.kind.low, self.kind.high, self.kind.step
        number = min(max(float(value), low), high)
        return [min(low + round((number - low) / step) * step, high) if step else number]


@dataclass(frozen=True)
class _Choices:
    by_label: Params  # Plain values are their own labels, so numbers keep their order.

    @classmethod
    def of(cls, values: Sequence[Any]) -> "_Choices":
        values = [_plain(value) for value in values]
        are_plain = all(isinstance(v, str | int | float | None) and v == v for v in values)
        # To a dict, and to Optuna, 1, 1.0 and True are one value. To an estimator they are not.
        if are_plain and len(set(values)) == len(set(map(repr, values))):
            return cls({value: value for value in values})
        labels = [label_of(value)[:_LONGEST_LABEL] for value in values]
        counts = Counter(labels)
        labels = [f"{n}: {label}" if counts[label] > 1 else label for n, label in enumerate(labels)]
        return cls(dict(zip(labels, values, strict=True)))

    @property
    def size(self) -> float:
        return len(self.by_label)

    def suggest(self, trial: Trial, key: str) -> None:
        trial.suggest_categorical(key, list(self.by_label))

    def value(self, stored: Any) -> Any:
        return self.by_label[stored]

    def nearest(self, value: Any) -> list[Any]:
        wanted, choices = _plain(value), self.by_label.items()
        alike = [label for label, own in choices if label_of(own) == label_of(wanted)]
        are_numbers = all(isinstance(each, Real) for each in (wanted, *self.by_label.values()))
        return (alike or [label for label, own in choices if are_numbers and own == wanted])[:1]


class Space:
    """One family of parameters, or a choice between several."""

    def __init__(self, given: Any) -> None:
        families = [given] if isinstance(given, Mapping) else given
        is_list = isinstance(families, list | tuple) and len(families) > 0
        if not is_list or not all(isinstance(family, Mapping) for family in families):
            raise TypeError(
                "param_distributions must be a dict from parameters' names to their values, or a "
                f"list of such dicts, not {given!r}."
            )
        self._families = {
            f"{_FAMILY} {n}": {name: _axis(name, values) for name, values in family.items()}
            for n, family in enumerate(families)
        }

    @property
    def size(self) -> float:
        return sum(math.prod(a.size for a in axes.values()) for axes in self._families.values())

    def description(self) -> Params:
        """What stored trials need in order to be read. Numeric bounds may change."""
        return {
            self._key(family, name): list(map(repr, getattr(axis, "by_label", ())))
            for family, axes in self._families.items()
            for name, axis in axes.items()
        }

    def suggest(self, trial: Trial) -> Params:
        if len(self._families) > 1:
            trial.suggest_categorical(_FAMILY, list(self._families))
        for name, axis in self._families[family := self._family(trial.params)].items():
            axis.suggest(trial, self._key(family, name))
        return self.params(trial.params)

    def params(self, stored: Params) -> Params:
        """A trial's parameters as the estimator takes them."""
        axes = self._families[family := self._family(stored)]
        return {name: axis.value(stored[self._key(family, name)]) for name, axis in axes.items()}

    def nearest(self, current: Params) -> Params:
        """As much of a trial as an estimator's ``current`` parameters settle."""
        found = {
            family: {
                self._key(family, name): stored
                for name, axis in axes.items()
                for stored in (axis.nearest(current[name]) if name in current else [])
            }
            for family, axes in self._families.items()
        }
        best = min(found, key=lambda family: len(self._families[family]) - len(found[family]))
        return found[best] | ({_FAMILY: best} if len(found) > 1 else {})

    def _family(self, stored: Params) -> str:
        return stored[_FAMILY] if len(self._families) > 1 else next(iter(self._families))

    def _key(self, family: str, name: str) -> str:
        """Families may give one name different values, which Optuna does not allow."""
        return f"{name} ({family})" if len(self._families) > 1 else name


def label_of(value: Any) -> str:
    """The same in every process, so without addresses."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(value).split()))


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _axis(name: Any, given: Any) -> _Numbers | _Choices:
    if not isinstance(name, str):
        raise TypeError(f"param_distributions must have names as its keys, not {name!r}.")
    if isinstance(given, FloatDistribution | IntDistribution):
        return _Numbers(given)
    if isinstance(given, range) and given:
        return _Numbers(IntDistribution(min(given), max(given), step=abs(given.step)))
    if (kind := _from_scipy(given)) is not None:
        return _Numbers(kind)
    values = given.choices if isinstance(given, CategoricalDistribution) else given
    is_list = isinstance(values, Sequence) or getattr(values, "ndim", 0) > 0
    if is_list and not isinstance(values, str | bytes) and len(values):
        return _Choices.of(list(values))
    shown = f"scipy.stats.{given.dist.name}" if hasattr(given, "dist") else repr(given)
    raise TypeError(
        f"param_distributions[{name!r}] cannot be searched: {shown}. Give a list that is not "
        "empty, one of Optuna's distributions, or SciPy's uniform, loguniform (without loc) or "
        "randint with valid bounds."
    )


def _from_scipy(given: Any) -> FloatDistribution | IntDistribution | None:
    name = getattr(getattr(given, "dist", None), "name", None)
    if name not in ("uniform", "loguniform", "reciprocal", "randint"):
        return None
    low, high = given.support()
    if np.ndim(low) or not np.isfinite([low, high]).all():
        return None
    if name == "randint":
        return IntDistribution(int(low), int(high))
    if name == "uniform":
        return FloatDistribution(float(low), float(high))
    is_unshifted = low > 0 and math.isclose(given.median(), math.sqrt(low * high))
    return FloatDistribution(float(low), float(high), log=True) if is_unshifted else None
