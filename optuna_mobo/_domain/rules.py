"""Rules: how one parameter's presence, or one of its bounds, follows from other parameters.

A rule maps codes ``(..., parameters)`` to numbers ``(...)``. ``induction.py`` learns them.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from optuna_mobo._tensors import Array


@dataclass(frozen=True)
class Constant:
    value: float

    @property
    def parents(self) -> tuple[int, ...]:
        return ()

    def __call__(self, codes: Array) -> Array:
        return np.full(codes.shape[:-1], self.value)


class Unknown(Constant):
    """Nothing simple explains the trials, and the value is only a guess."""


@dataclass(frozen=True, eq=False)
class Curve:
    """Monotone in one parent, like ``2**depth`` or ``n // 2``, and known at the ``knots``."""

    parent: int
    knots: Array
    values: Array

    @property
    def parents(self) -> tuple[int, ...]:
        return (self.parent,)

    def __call__(self, codes: Array) -> Array:
        return np.interp(codes[..., self.parent], self.knots, self.values)


@dataclass(frozen=True, eq=False)
class Plane:
    """Linear in its parents, like ``1 - a - b``; or in logarithms, like ``a * b``."""

    parents: tuple[int, ...]
    weights: Array
    offset: float
    in_logs: bool

    def __call__(self, codes: Array) -> Array:
        inputs = codes[..., self.parents]
        if not self.in_logs:
            return self.offset + inputs @ self.weights
        return np.exp(self.offset + np.log(np.where(inputs > 0, inputs, np.nan)) @ self.weights)


@dataclass(frozen=True)
class Question:
    """Compares a parent with a level. The answer is no where the parent is inactive."""

    parent: int
    compare: np.ufunc
    level: float

    def __call__(self, codes: Array) -> Array:
        return self.compare(codes[..., self.parent], self.level)


@dataclass(frozen=True)
class Fork:
    question: Question
    yes: "Rule"
    no: "Rule"

    @property
    def parents(self) -> tuple[int, ...]:
        return self.question.parent, *self.yes.parents, *self.no.parents

    def __call__(self, codes: Array) -> Array:
        return np.where(self.question(codes), self.yes(codes), self.no(codes))


Rule: TypeAlias = Constant | Curve | Plane | Fork
