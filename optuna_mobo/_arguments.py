"""Checks of users' arguments. Each error names the argument and the fix."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np


def whole_number(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """Return ``value`` as an ``int``, or raise unless it is one from ``low`` to ``high``."""
    allowed = f"of {low} or more" if math.isinf(high) else f"from {low} to {high}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be a whole number {allowed}, not {value!r}.")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}.")
    return int(value)


def number(name: str, value: Any, low: float, high: float = math.inf) -> float:
    """Return ``value`` as a ``float``, or raise unless it is finite and within the bounds."""
    allowed = f"of {low} or more" if math.isinf(high) else f"from {low} to {high}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number {allowed}, not {value!r}.")
    if not (low <= float(value) <= high and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number {allowed}, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, *choices: object) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}.")


def function_or_none(name: str, value: Any, example: str) -> None:
    if value is not None and not callable(value):
        raise TypeError(f"{name} must be a function, such as {name}={example}, not {value!r}.")


def point_or_none(name: str, values: Any) -> list[float] | None:
    """Return ``values`` as a list of finite floats, or ``None`` if they are ``None``."""
    if values is None:
        return None
    try:
        point = np.array(values, dtype=float)
    except (TypeError, ValueError):
        point = np.array(np.nan)
    if point.ndim != 1 or len(point) == 0 or not np.isfinite(point).all():
        raise ValueError(
            f"{name} must be a list of one finite number per objective, not {values!r}."
        )
    return point.tolist()
