"""One entry of ``param_distributions``, as a distribution that any storage can hold.

A value has three forms. The estimator gets the *value* itself. Its *label* is the same in every
process: a number or string is its own label, and any other object has its ``repr``. A trial's
parameter is the *code*: the label, or else the value's quantile or rank.
"""

import math
import re
import zlib
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution

_MAX_LABEL_LENGTH = 80  # characters; a guess, but stored studies depend on it
_MAX_CHOICES = 64  # in a category. A longer list is searched by rank, as one input; by hand
_N_DRAWS = 1000  # A distribution is searched as far into its tails as so many draws reach; by hand
_QUANTILES = 1 / _N_DRAWS, 1 - 1 / _N_DRAWS


class Axis:
    dist: FloatDistribution | IntDistribution | CategoricalDistribution  # of the codes
    suffix = ""  # of the name in the study, which says what the codes are unless they are labels

    @property
    def size(self) -> float:
        if isinstance(self.dist, CategoricalDistribution):
            return len(self.dist.choices)
        span, step = self.dist.high - self.dist.low, self.dist.step
        if step:
            return round(span / step) + 1
        return math.inf if span else 1

    def label(self, code: Any) -> Any:
        return code

    def code(self, label: Any) -> Any:
        return label

    def value(self, label: Any) -> Any:
        return label

    def contains(self, label: Any) -> bool:
        raise NotImplementedError

    def nearest(self, value: Any) -> list[Any]:
        """Return a list of the code that comes nearest to ``value``, empty if none is like it."""
        raise NotImplementedError


@dataclass
class Numbers(Axis):
    """A range of numbers. The ``support`` is wider than ``dist`` if its bounds are never tried."""

    dist: FloatDistribution | IntDistribution
    support: tuple[float, float] | None = None

    def contains(self, label: Any) -> bool:
        low, high = self.support or (self.dist.low, self.dist.high)
        kind = int if isinstance(self.dist, IntDistribution) else float
        if type(label) is not kind or not low <= label <= high:
            return False
        return not self.dist.step or abs(self.nearest(label)[0] - label) < 1e-8 * self.dist.step

    def nearest(self, value: Any) -> list[Any]:
        if not _is_number(value):
            return []
        low, high, step = self.dist.low, self.dist.high, self.dist.step
        number = min(max(float(value), low), high)
        return [min(low + round((number - low) / step) * step, high) if step else number]


@dataclass
class Quantiles(Axis):
    """A continuous distribution, searched through its quantile function."""

    quantile: Callable[[Any], Any]
    cdf: Callable[[Any], Any]

    def __post_init__(self) -> None:
        self.dist = FloatDistribution(*_QUANTILES)
        self._support = float(self.quantile(0.0)), float(self.quantile(1.0))
        deciles = [f"{self.quantile(tenth / 10):.6g}" for tenth in range(1, 10)]
        self.suffix = f" (quantile in {_checksum(deciles)})"

    def label(self, code: Any) -> float:
        low, high = self._support
        rounded = float(f"{self.quantile(code):.12g}")  # so that a value survives ``code``
        return min(max(rounded, math.nextafter(low, high)), math.nextafter(high, low))

    def code(self, label: Any) -> float:
        return float(np.clip(self.cdf(label), *_QUANTILES))

    def contains(self, label: Any) -> bool:
        return type(label) is float and self._support[0] <= label <= self._support[1]

    def nearest(self, value: Any) -> list[Any]:
        return [self.code(value)] if _is_number(value) else []


class Choices(Axis):
    """A list of any objects."""

    def __init__(self, values: Sequence[Any]) -> None:
        self.by_label = _by_label([_to_python(value) for value in values])
        self.dist = CategoricalDistribution(list(self.by_label))

    def value(self, label: Any) -> Any:
        """Return the choice, or the label itself for a choice that is no longer in the list."""
        return self.by_label[label] if self.contains(label) else label

    def contains(self, label: Any) -> bool:
        return repr(label) in self._ranks

    def nearest(self, value: Any) -> list[Any]:
        wanted, choices = _to_python(value), self.by_label.items()
        text = label_of(wanted)
        same = [label for label, choice in choices if label_of(choice) == text]
        are_numbers = all(isinstance(item, Real) for item in (wanted, *self.by_label.values()))
        equal = [label for label, choice in choices if are_numbers and choice == wanted]
        return [self.code(label) for label in (same or equal)[:1]]

    @cached_property
    def _ranks(self) -> dict[str, int]:
        return {repr(label): rank for rank, label in enumerate(self.by_label)}


class Ranks(Choices):
    """A long list, searched by rank: first its numbers by size, then the rest in their order."""

    def __init__(self, values: Sequence[Any]) -> None:
        values = [_to_python(value) for value in values]
        self.by_label = _by_label(sorted(values, key=lambda v: (0, v) if _is_number(v) else (1, 0)))
        self._labels = list(self.by_label)
        self.dist = IntDistribution(0, len(self._labels) - 1)
        self.suffix = f" (rank in {_checksum(self._labels)})"

    def label(self, code: Any) -> Any:
        return self._labels[code]

    def code(self, label: Any) -> int:
        return self._ranks[repr(label)]


def label_of(value: Any) -> str:
    """Return a ``repr`` without memory addresses, which is the same in every process."""
    return re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(value).split()))


def axis_of(name: Any, spec: Any, stored: Any) -> Axis:
    """Return the axis of one entry. ``stored`` is the study's distribution of that name, if any."""
    if not isinstance(name, str):
        raise TypeError(f"param_distributions must have names as its keys, not {name!r}.")
    if isinstance(spec, FloatDistribution | IntDistribution):
        return Numbers(spec)
    if isinstance(spec, range) and spec:
        ends = spec[0], spec[-1]
        return Numbers(IntDistribution(min(ends), max(ends), step=abs(spec.step)))
    if hasattr(spec, "rvs") or hasattr(spec, "icdf"):
        try:
            return _from_distribution(spec)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"param_distributions[{name!r}] cannot be drawn from: {error}"
            ) from error
    values = spec.choices if isinstance(spec, CategoricalDistribution) else spec
    is_list = isinstance(values, Sequence) or getattr(values, "ndim", 0) > 0
    if not is_list or isinstance(values, str | bytes) or not len(values):
        raise TypeError(
            f"param_distributions[{name!r}] cannot be searched: {spec!r}. Give a list that is not "
            "empty, a distribution of SciPy's or Optuna's, or an object with an rvs method."
        )
    choices = Choices(list(values))
    # The first release kept long lists as categories too, and its studies go on with them.
    return choices if choices.size <= _MAX_CHOICES or choices.dist == stored else _ordered(values)


def _from_distribution(spec: Any) -> Axis:
    """Return the axis of a SciPy distribution, or of anything else that has ``rvs``."""
    quantile = getattr(spec, "ppf", None) or getattr(spec, "icdf", None)
    median = np.nan if quantile is None else quantile(0.5)
    if quantile is None or np.ndim(median) or np.isnan(median) or not hasattr(spec, "cdf"):
        return _ordered(_draws(spec))
    name = getattr(getattr(spec, "dist", spec), "name", None)
    if name == "randint":
        low, high = spec.support()
        return Numbers(IntDistribution(int(low), int(high)))
    if hasattr(spec, "pmf") and spec.pmf(median) > 0:
        return _ordered(_draws(spec))
    is_log = name in ("loguniform", "reciprocal")
    if name == "uniform" or is_log:
        # SciPy never draws the bounds, and an estimator may refuse one, such as C=0.
        low, high = (float(quantile(q)) for q in _QUANTILES)
        if not is_log or (low > 0 and math.isclose(median, math.sqrt(low) * math.sqrt(high))):
            return Numbers(FloatDistribution(low, high, log=is_log), tuple(spec.support()))
    return Quantiles(quantile, spec.cdf)


def _draws(spec: Any) -> list[Any]:
    """Return the distinct values among many draws, which are the same every time.

    For a discrete distribution these are its empirical quantiles. SciPy finds the exact ones by
    summing terms, which in a heavy tail such as Zipf's can exhaust the memory.
    """
    if hasattr(spec, "rvs"):
        rng = np.random.RandomState(0)
        draws = [_to_python(spec.rvs(random_state=rng)) for _ in range(_N_DRAWS)]
    else:
        draws = [int(draw) for draw in spec.sample(_N_DRAWS, rng=np.random.default_rng(0))]
    return list({label_of(draw): draw for draw in draws}.values())


def _ordered(values: Any) -> Axis:
    """Return the axis of many values: a range if they are one, and their ranks if they have any."""
    values = [_to_python(value) for value in values]
    if all(type(value) is int for value in values):
        numbers = sorted(set(values))
        if len(steps := set(np.diff(numbers).tolist())) == 1:
            return Numbers(IntDistribution(numbers[0], numbers[-1], step=steps.pop()))
    is_category = len(values) <= _MAX_CHOICES and not all(map(_is_number, values))
    return Choices(values) if is_category else Ranks(values)


def _by_label(values: list[Any]) -> dict[Any, Any]:
    are_plain = all(isinstance(v, str | int | float | None) and v == v for v in values)
    # To a dict, and to Optuna, 1, 1.0 and True are one value. To an estimator they are not.
    if are_plain and len(set(values)) == len(set(map(repr, values))):
        return {value: value for value in values}
    labels = [label_of(value)[:_MAX_LABEL_LENGTH] for value in values]
    counts = Counter(labels)
    labels = [f"{n}: {label}" if counts[label] > 1 else label for n, label in enumerate(labels)]
    return dict(zip(labels, values, strict=True))


def _checksum(labels: list[Any]) -> str:
    return f"{zlib.crc32(repr(labels).encode()):08x}"


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def _to_python(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
