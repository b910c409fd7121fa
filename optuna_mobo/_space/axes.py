"""How one parameter maps to columns of the unit cube.

A parameter's *code* is a float: its value, or the index of its category. NaN means inactive.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from optuna_mobo._tensors import Array

_HOT = math.sqrt(0.5)  # puts two categories as far apart as the ends of a numeric range


@dataclass(frozen=True)
class Numeric:
    """One column. With a ``step``, each value owns a cell, so the ends are drawn as often."""

    low: float
    high: float
    step: float | None = None
    log: bool = False

    @property
    def width(self) -> int:
        return 1

    @property
    def size(self) -> float:
        return math.inf if self.step is None else round((self.high - self.low) / self.step) + 1

    @property
    def least_move(self) -> float:
        return 1 / self.size

    def _straight(self, codes: Array) -> Array:
        return np.log(codes) if self.log else codes / 2  # Halved, so no range overflows.

    @cached_property
    def _ends(self) -> tuple[float, float]:
        margin = (self.step or 0) / 2
        first, last = self._straight(np.array([self.low - margin, self.high + margin]))
        return first, (last - first) or 1.0

    def encode(self, codes: Array) -> Array:
        first, length = self._ends
        return np.where(np.isnan(codes), 0.5, (self._straight(codes) - first) / length)[..., None]

    def decode(self, x: Array) -> Array:
        first, length = self._ends
        straight = first + length * x[..., 0].clip(0, 1)
        codes = np.exp(straight) if self.log else 2 * straight
        if self.step is not None:
            codes = self.low + self.step * np.round((codes - self.low) / self.step)
        inner = codes.clip(self.low, self.high)
        return np.where(x[..., 0] <= 0, self.low, np.where(x[..., 0] >= 1, self.high, inner))

    def from_uniform(self, u: Array) -> Array:
        return u[..., None]

    def codes(self) -> Array:
        return self.low + (self.step or 0) * np.arange(self.size)


@dataclass(frozen=True)
class Categorical:
    """One column per category, one of them hot; none when the parameter is inactive."""

    size: int

    @property
    def width(self) -> int:
        return self.size

    @property
    def least_move(self) -> float:
        return 10.0  # Noise this large redraws the category.

    def encode(self, codes: Array) -> Array:
        return _HOT * (codes[..., None] == self.codes())

    def decode(self, x: Array) -> Array:
        return x.argmax(-1).astype(float)

    def from_uniform(self, u: Array) -> Array:
        return self.encode(np.floor(u * self.size))

    def codes(self) -> Array:
        return np.arange(self.size, dtype=float)


Axis: TypeAlias = Numeric | Categorical
