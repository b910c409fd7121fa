"""Rules: how one parameter's presence, or one of its bounds, follows from other parameters.

A rule maps codes ``(..., parameters)`` to numbers ``(...)``. ``induction.py`` learns them.
"""

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from optuna_mobo._tensors import Array


@dataclass(frozen=True)
class Constant:
    value: float

    parents: ClassVar[tuple[int, ...]] = ()

    def __call__(self, codes: Array) -> Array:
        return np.full(codes.shape[:-1], self.value)


class Unknown(Constant):
    """A guessed value, for when no simple rule explains the trials."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A monotone function of one parent, like ``2**depth``, interpolated between ``knots``."""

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
    """A linear function of its parents, like ``1 - a - b``, or of their logs, like ``a * b``."""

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
    """A comparison of a parent with a level. It is false where the parent is inactive."""

    parent: int
    compare: np.ufunc
    level: float

    def __call__(self, codes: Array) -> Array:
        return self.compare(codes[..., self.parent], self.level)


@dataclass(frozen=True)
class Fork:
    question: Question
    yes: "Rule"  # applies where the question is true
    no: "Rule"

    @property
    def parents(self) -> tuple[int, ...]:
        return self.question.parent, *self.yes.parents, *self.no.parents

    def __call__(self, codes: Array) -> Array:
        return np.where(self.question(codes), self.yes(codes), self.no(codes))


Rule: TypeAlias = Constant | Curve | Plane | Fork
