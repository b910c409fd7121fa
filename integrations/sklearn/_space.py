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
_MAX_LABEL_LENGTH = 80  # characters; a guess, but stored studies depend on it


@dataclass(frozen=True)
class _Numbers:
    """A numeric parameter, which a trial stores as it is."""

    dist: FloatDistribution | IntDistribution

    @property
    def size(self) -> float:
        span, step = self.dist.high - self.dist.low, self.dist.step
        if step:
            return round(span / step) + 1
        return math.inf if span else 1

    def suggest(self, trial: Trial, key: str) -> None:
        dist = self.dist
        if isinstance(dist, IntDistribution):
            trial.suggest_int(key, dist.low, dist.high, step=dist.step, log=dist.log)
        else:
            trial.suggest_float(key, dist.low, dist.high, step=dist.step, log=dist.log)

    def value(self, stored: Any) -> Any:
        return stored

    def nearest(self, value: Any) -> list[Any]:
        """Return a list of the allowed number nearest to ``value``, empty if that is no number."""
        if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
            return []
        low, high, step = self.dist.low, self.dist.high, self.dist.step
        number = min(max(float(value), low), high)
        return [min(low + round((number - low) / step) * step, high) if step else number]


@dataclass(frozen=True)
class _Choices:
    """A list of arbitrary objects, for which a trial stores a label."""

    by_label: Params  # Plain values are their own labels, so numbers keep their order.

    @classmethod
    def of(cls, values: Sequence[Any]) -> "_Choices":
        values = [_to_python(value) for value in values]
        are_plain = all(isinstance(v, str | int | float | None) and v == v for v in values)
        # To a dict, and to Optuna, 1, 1.0 and True are one value. To an estimator they are not.
        if are_plain and len(set(values)) == len(set(map(repr, values))):
            return cls({value: value for value in values})
        labels = [label_of(value)[:_MAX_LABEL_LENGTH] for value in values]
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
        """Return a list of the label of the choice that equals ``value``, empty if none does."""
        wanted, choices = _to_python(value), self.by_label.items()
        same = [label for label, choice in choices if label_of(choice) == label_of(wanted)]
        are_numbers = all(isinstance(item, Real) for item in (wanted, *self.by_label.values()))
        equal = [label for label, choice in choices if are_numbers and choice == wanted]
        return (same or equal)[:1]


class Space:
    """One family of parameters, or a choice between several."""

    def __init__(self, spec: Any) -> None:
        families = [spec] if isinstance(spec, Mapping) else spec
        is_list = isinstance(families, list | tuple) and len(families) > 0
        if not is_list or not all(isinstance(family, Mapping) for family in families):
            raise TypeError(
                "param_distributions must be a dict from parameters' names to their values, or a "
                f"list of such dicts, not {spec!r}."
            )
        self._families = {
            f"{_FAMILY} {n}": {name: _axis(name, values) for name, values in family.items()}
            for n, family in enumerate(families)
        }

    @property
    def size(self) -> float:
        return sum(math.prod(a.size for a in axes.values()) for axes in self._families.values())

    def description(self) -> Params:
        """Return each parameter's labels, which must stay the same for a study to be resumed.

        Numeric bounds may change, so they are left out.
        """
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
        """Return a trial's ``stored`` parameters as the estimator takes them."""
        axes = self._families[family := self._family(stored)]
        return {name: axis.value(stored[self._key(family, name)]) for name, axis in axes.items()}

    def nearest(self, current: Params) -> Params:
        """Return the trial parameters that come nearest to an estimator's ``current`` ones.

        They are from the family with the fewest parameters left open, and those are omitted.
        """
        matches = {
            family: {
                self._key(family, name): stored
                for name, axis in axes.items()
                for stored in (axis.nearest(current[name]) if name in current else [])
            }
            for family, axes in self._families.items()
        }
        best = min(matches, key=lambda family: len(self._families[family]) - len(matches[family]))
        return matches[best] | ({_FAMILY: best} if len(matches) > 1 else {})

    def _family(self, stored: Params) -> str:
        return stored[_FAMILY] if len(self._families) > 1 else next(iter(self._families))

    def _key(self, family: str, name: str) -> str:
        """Return a parameter's name in the study, which includes its family if there are several.

        Families may give one name different choices, which Optuna does not allow.
        """
        return f"{name} ({family})" if len(self._families) > 1 else name


def label_of(value: Any) -> str:
    """Return a ``repr`` without memory addresses, which is the same in every process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(value).split()))


def _to_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _axis(name: Any, spec: Any) -> _Numbers | _Choices:
    """Return the parameter that one entry of ``param_distributions`` describes."""
    if not isinstance(name, str):
        raise TypeError(f"param_distributions must have names as its keys, not {name!r}.")
    if isinstance(spec, FloatDistribution | IntDistribution):
        return _Numbers(spec)
    if isinstance(spec, range) and spec:
        return _Numbers(IntDistribution(min(spec), max(spec), step=abs(spec.step)))
    if (distribution := _from_scipy(spec)) is not None:
        return _Numbers(distribution)
    values = spec.choices if isinstance(spec, CategoricalDistribution) else spec
    is_list = isinstance(values, Sequence) or getattr(values, "ndim", 0) > 0
    if is_list and not isinstance(values, str | bytes) and len(values):
        return _Choices.of(list(values))
    description = f"scipy.stats.{spec.dist.name}" if hasattr(spec, "dist") else repr(spec)
    raise TypeError(
        f"param_distributions[{name!r}] cannot be searched: {description}. Give a list that is not "
        "empty, one of Optuna's distributions, or SciPy's uniform, loguniform (without loc) or "
        "randint with valid bounds."
    )


def _from_scipy(spec: Any) -> FloatDistribution | IntDistribution | None:
    """Return Optuna's equivalent of a frozen SciPy distribution, or ``None`` if it has none."""
    name = getattr(getattr(spec, "dist", None), "name", None)
    if name not in ("uniform", "loguniform", "reciprocal", "randint"):
        return None
    low, high = spec.support()
    if np.ndim(low) or not np.isfinite([low, high]).all():
        return None
    if name == "randint":
        return IntDistribution(int(low), int(high))
    if name == "uniform":
        return FloatDistribution(float(low), float(high))
    is_unshifted = low > 0 and math.isclose(spec.median(), math.sqrt(low * high))
    return FloatDistribution(float(low), float(high), log=True) if is_unshifted else None
