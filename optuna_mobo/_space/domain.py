"""The points of the unit cube that stand for real parameter settings."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from optuna_mobo._space.axes import Axis
from optuna_mobo._tensors import Array, Rng

_MAX_ENUMERATED = 20_000


class Condition(NamedTuple):
    """An earlier parameter is active, lies between the bounds, and is not excluded."""

    parent: int
    low: float = -math.inf
    high: float = math.inf
    excluded: tuple[float, ...] = ()

    def holds(self, codes: Array) -> Array:
        code = codes[..., self.parent]
        return (code >= self.low) & (code <= self.high) & ~np.isin(code, self.excluded)


@dataclass(frozen=True)
class Domain:
    """Points are ``(..., d)``; their codes are ``(..., len(axes))``."""

    axes: tuple[Axis, ...]
    # A parameter with a rule is active when all its conditions hold; with ``None``, never.
    rules: Mapping[int, tuple[Condition, ...] | None] = field(default_factory=dict)
    fixed: Mapping[int, float] = field(default_factory=dict)

    @cached_property
    def columns(self) -> list[slice]:
        edges = [0, *itertools.accumulate(axis.width for axis in self.axes)]
        return [slice(*pair) for pair in itertools.pairwise(edges)]

    @cached_property
    def owner(self) -> Array:
        """The parameter that each column belongs to."""
        return np.repeat(np.arange(len(self.axes)), [axis.width for axis in self.axes])

    @property
    def n_columns(self) -> int:
        return len(self.owner)

    @cached_property
    def continuous(self) -> Array:
        """The columns that can move by any amount."""
        free = [math.isinf(a.size) and i not in self.fixed for i, a in enumerate(self.axes)]
        return np.array(free)[self.owner]

    @cached_property
    def _least_move(self) -> Array:
        return np.array([axis.least_move for axis in self.axes])[self.owner]

    def encode(self, codes: Array) -> Array:
        return np.concatenate([a.encode(codes[..., i]) for i, a in enumerate(self.axes)], axis=-1)

    def decode(self, x: Array) -> Array:
        """Codes of every parameter, active or not."""
        parts = zip(self.axes, self.columns, strict=True)
        codes = np.stack([axis.decode(x[..., columns]) for axis, columns in parts], axis=-1)
        for index, code in self.fixed.items():
            codes[..., index] = code
        return codes

    def without_inactive(self, codes: Array) -> Array:
        codes = codes.copy()
        for index, rule in sorted(self.rules.items()):
            active = rule is not None and np.all([c.holds(codes) for c in rule], axis=0)
            codes[..., index] = np.where(active, codes[..., index], np.nan)
        return codes

    def snap(self, x: Array) -> Array:
        """The nearest real setting. Everything is scored after this, never before."""
        if not self.rules and self.continuous.all():
            return x.clip(0, 1)
        return self.encode(self.without_inactive(self.decode(x)))

    def from_uniform(self, u: Array) -> Array:
        """Points from one number in ``[0, 1)`` per parameter."""
        parts = [axis.from_uniform(u[..., i]) for i, axis in enumerate(self.axes)]
        return self.snap(np.concatenate(parts, axis=-1))

    def sample(self, n: int, rng: Rng) -> Array:
        return self.from_uniform(rng.random((n, len(self.axes))))

    def sample_with_bounds(self, n: int, rng: Rng) -> Array:
        """A sample in which each number is at a bound two times in seven: optima often are."""
        return self.snap((1.4 * self.sample(n, rng) - 0.2).clip(0, 1))

    def cover(self, n: int, rng: Rng) -> Array:
        """Every point in random order if there are few, else a sample of ``n``."""
        if math.prod(float(axis.size) for axis in self.axes) > _MAX_ENUMERATED:
            return self.sample(n, rng)
        grid = np.array(list(itertools.product(*(axis.codes() for axis in self.axes))))
        return rng.permutation(np.unique(self.snap(self.encode(grid)), axis=0))

    def perturb(self, x: Array, scale: Array | float, rate: Array | float, rng: Rng) -> Array:
        """Add normal noise to each parameter with probability ``rate``, and snap.

        A discrete parameter gets enough noise to change at all.
        """
        moved = (rng.random((*x.shape[:-1], len(self.axes))) < rate)[..., self.owner]
        noise = np.maximum(scale, self._least_move) * rng.standard_normal(x.shape)
        return self.snap(x + moved * noise)

    def contains(self, x: Array) -> Array:
        return np.abs(x - 0.5).max(-1) <= 0.5 + 1e-9
