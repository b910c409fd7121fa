"""Limits on the objectives: reading a user's ``within``, and choosing points by it.

``recommend``, ``ParetoSearchCV`` and the command line all use these.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real

import moocore
import numpy as np

from optuna_mobo._tensors import Array


def position_of(key: str | int, names: Sequence[str], error_prefix: str) -> int:
    """Return the position of the objective that ``key`` gives by name or by position."""
    is_position = isinstance(key, Integral) and not isinstance(key, bool)
    if key not in (range(len(names)) if is_position else names):
        raise ValueError(
            f"{error_prefix} {key!r}, but the objectives are {list(names)}, or by position 0 to "
            f"{len(names) - 1}."
        )
    return names.index(key) if isinstance(key, str) else key


def read_limits(
    within: Mapping[str | int, float] | None, names: Sequence[str], signs: Array
) -> Array:
    """Return each minimised objective's upper limit ``(K,)``, infinite where there is none."""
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


def meets_limits(values: Array, limits: Array) -> Array:
    """Return which rows ``(p,)`` of the minimised ``values`` ``(p, K)`` are within every limit."""
    return np.asarray((values <= limits).all(axis=1))


def nearest_to_limits(values: Array, limits: Array) -> int:
    """Return the non-dominated row of ``values`` ``(p, K)`` that exceeds the ``limits`` least.

    Each objective's excess is measured in its standard deviation over the front, so units do not
    matter. Of equally near rows the first is returned, so if the rows are sorted by one objective
    and some meet the limits, it is the best of those.
    """
    rows = np.flatnonzero(moocore.is_nondominated(values))
    std = values[rows].std(axis=0)
    excess = (values[rows] - limits).clip(min=0) / np.where(std > 0, std, 1.0)
    return int(rows[excess.sum(axis=1).argmin()])
