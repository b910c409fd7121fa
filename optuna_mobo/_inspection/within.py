"""The objectives and limits that a user names."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real

import numpy as np

from optuna_mobo._tensors import Array


def position_of(key: str | int, names: Sequence[str], complaint: str) -> int:
    is_position = isinstance(key, Integral) and not isinstance(key, bool)
    if key not in (range(len(names)) if is_position else names):
        raise ValueError(
            f"{complaint} {key!r}, but the objectives are {list(names)}, or by position 0 to "
            f"{len(names) - 1}."
        )
    return names.index(key) if isinstance(key, str) else key


def read_limits(
    within: Mapping[str | int, float] | None, names: Sequence[str], signs: Array
) -> Array:
    """The worst acceptable value ``(K,)`` of each minimised objective; infinite if any will do."""
    limits = np.full(len(names), math.inf)
    if within is None:
        return limits
    if not isinstance(within, Mapping):
        raise TypeError(
            f"within must map objectives to their worst acceptable values, such as "
            f"within={{{names[-1]!r}: 10}}, not {within!r}."
        )
    for key, worst in within.items():
        index = position_of(key, names, "within has")
        if isinstance(worst, bool) or not isinstance(worst, Real):
            raise TypeError(f"within[{key!r}] must be a number, not {worst!r}.")
        if math.isnan(worst):
            raise ValueError(f"within[{key!r}] must be a number, not NaN.")
        limits[index] = min(limits[index], signs[index] * float(worst))
    return limits
