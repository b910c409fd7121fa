"""Checks of users' arguments. Each error names the argument and the fix."""

import math
from collections.abc import Mapping
from contextlib import suppress
from numbers import Integral, Real
from typing import Any


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return ``value`` as an ``int``, or raise unless it is one from ``low`` to ``high``."""
    return int(_bounded(name, value, low, high, Integral, "a whole number"))


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return ``value`` as a ``float``, or raise unless it is finite and within the bounds."""
    return float(_bounded(name, value, low, high, Real, "a finite number"))


def _bounded(name: str, value: Any, low: float, high: float, kind: type, noun: str) -> Any:
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    if is_number and low <= value <= high and abs(value) != math.inf:
        return value
    bounds = f"of {low} or more" if math.isinf(high) else f"from {low} to {high}"
    error = ValueError if is_number else TypeError
    raise error(f"{name} must be {noun} {bounds}, not {value!r}.")


def one_of(name: str, value: Any, *choices: Any) -> Any:
    """Return the choice that equals ``value``, or raise if none does."""
    if value in choices:
        return choices[choices.index(value)]
    raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    return one_of(name, value, False, True)


def function_or_none(name: str, value: Any, example: str) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function, such as {name}={example}, not {value!r}.")


def point_or_none(name: str, values: Any) -> list[float | None] | None:
    """Return ``values`` as a list of finite floats and ``None``, or ``None`` if it has no float."""
    if values is None:
        return None
    with suppress(TypeError, ValueError):
        point = [None if value is None else float(value) for value in values]
        numbers = [value for value in point if value is not None]
        if point and all(map(math.isfinite, numbers)) and not isinstance(values, str | Mapping):
            return point if numbers else None
    raise ValueError(
        f"{name} must be a list of one finite number per objective, or None where it is to be "
        f"inferred, not {values!r}."
    )
