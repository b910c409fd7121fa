"""The user's ``known_constraints``: cheap functions of the parameters that must never be broken."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from optuna_mobo._domain.domain import Domain
from optuna_mobo._domain.region import Violation
from optuna_mobo._study.search_space import Params, SearchSpace
from optuna_mobo._tensors import Array

KnownConstraints: TypeAlias = Callable[[Params], Sequence[float]]


def as_numbers(result: Any, source: str) -> list[float]:
    """Return a constraint function's result as floats, or raise an error that names ``source``."""
    try:
        numbers = [float(value) for value in result]
    except (TypeError, ValueError):
        raise TypeError(
            f"{source} must return a sequence of numbers, such as [x - 1], but returned {result!r}."
        ) from None
    if any(map(math.isnan, numbers)):
        raise ValueError(
            f"{source} returned NaN in {result!r}. Return a positive number (inf will do) for a "
            "broken constraint, and zero or less for one that holds."
        )
    return numbers


def excess(known: KnownConstraints, params: Params) -> float:
    """Return the total violation, which is zero if ``params`` is allowed.

    Each term is capped, so that the sum is finite even if the function returns infinity.
    """
    return sum(min(max(v, 0.0), 1e100) for v in as_numbers(known(params), "known_constraints"))


def known_violation(
    known: KnownConstraints, space: SearchSpace, domain: Domain, fixed: Mapping[str, Any]
) -> Violation:
    """Return a function from points ``(p, d)`` to their total violation ``(p,)``.

    If ``known`` reads an inactive parameter, a presence rule may be wrong, so it is called again
    with every parameter. If it reads one that no trial has suggested yet, the point counts as
    allowed, and is checked when a trial does suggest it.
    """

    def violation_at(active: list[float], everything: list[float]) -> float:
        for codes in (active, everything):
            try:
                return excess(known, space.params(codes) | dict(fixed))
            except KeyError as error:
                missing = error.args[0] if error.args else None
                if missing not in space.distributions:
                    break
        return 0.0

    def violation(x: Array) -> Array:
        codes = domain.decode(x)
        pairs = zip(domain.without_inactive(codes).tolist(), codes.tolist(), strict=True)
        return np.array([violation_at(*pair) for pair in pairs], dtype=float)

    return violation
