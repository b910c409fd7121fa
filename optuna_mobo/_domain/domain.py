"""The points of the unit cube that stand for real parameter settings."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from graphlib import TopologicalSorter

import numpy as np

from optuna_mobo._domain.axes import Axis, Categorical, Dependent, Ordered
from optuna_mobo._domain.rules import Rule
from optuna_mobo._tensors import Array, Rng

_MAX_ENUMERATED = 20_000


@dataclass(frozen=True)
class Domain:
    """Points are ``(..., d)``; their codes are ``(..., len(axes))``."""

    axes: tuple[Axis, ...]
    presence: Mapping[int, Rule] = field(default_factory=dict)  # 1 where a parameter is active
    fixed: Mapping[int, float] = field(default_factory=dict)
    margin: float = 0.0  # how far numbers that are not always active stay from their bounds

    @cached_property
    def parents(self) -> dict[int, set[int]]:
        """What each parameter's presence or bounds depend on."""
        found = {
            i: {*a.parents} if isinstance(a, Dependent) else set() for i, a in enumerate(self.axes)
        }
        for index, rule in self.presence.items():
            found[index].update(rule.parents)
        return found

    def ancestors(self, index: int) -> set[int]:
        return self.parents[index].union(*map(self.ancestors, self.parents[index]))

    @cached_property
    def _order(self) -> tuple[int, ...]:
        return tuple(TopologicalSorter(self.parents).static_order())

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
    def _genes(self) -> Array:
        return np.concatenate([np.arange(axis.width) < axis.n_genes for axis in self.axes])

    @cached_property
    def tied_groups(self) -> Array:
        """For the faint columns of ordered choices, their parameter; -1 for other columns."""
        faint = [
            a.is_down_weighted if isinstance(a, Ordered) else [False] * a.width for a in self.axes
        ]
        return np.where(np.concatenate(faint), self.owner, -1)

    @cached_property
    def continuous(self) -> Array:
        """The columns that can move by any amount."""
        free = [math.isinf(a.size) and i not in self.fixed for i, a in enumerate(self.axes)]
        return np.array(free)[self.owner] & self._genes

    @cached_property
    def _least_move(self) -> Array:
        return np.array([axis.least_move for axis in self.axes])[self.owner]

    def encode(self, codes: Array) -> Array:
        parts = [axis.at(codes).encode(codes[..., i]) for i, axis in enumerate(self.axes)]
        return np.concatenate(parts, axis=-1)

    def decode(self, x: Array) -> Array:
        """Codes of every parameter, active or not."""
        return self._decode(x)[0]

    def decode_active(self, x: Array) -> Array:
        """Codes, with NaN for inactive parameters."""
        return self._decode(x)[1]

    def _decode(self, x: Array) -> tuple[Array, Array]:
        if self.margin:
            own = [i for i in self.presence if not isinstance(self.axes[i], Categorical)]
            x = np.where(np.isin(self.owner, own), x.clip(self.margin, 1 - self.margin), x)
        codes = np.full((*x.shape[:-1], len(self.axes)), np.nan)
        asked = codes.copy()  # Rules see only what the objective would.
        for index in self._order:
            if index in self.fixed:
                codes[..., index] = self.fixed[index]
            else:
                codes[..., index] = self.axes[index].at(asked).decode(x[..., self.columns[index]])
            rule = self.presence.get(index)
            asked[..., index] = (
                np.where(rule(asked), codes[..., index], np.nan) if rule else codes[..., index]
            )
        return codes, asked

    def is_active(self, codes: Array) -> Array:
        """Whether each parameter would be asked for, given just the others in ``codes``."""
        active = np.ones(codes.shape, bool)
        for index, rule in self.presence.items():
            active[..., index] = rule(codes) > 0
        return active

    def without_inactive(self, codes: Array) -> Array:
        codes = codes.copy()
        for index in filter(self.presence.__contains__, self._order):
            codes[..., index] = np.where(self.presence[index](codes), codes[..., index], np.nan)
        return codes

    def grids(self, codes: Array) -> Array:
        """Each parameter's low, high and step ``(..., len(axes), 3)``; no step is a step of 0."""
        grids = np.zeros((*codes.shape, 3))
        for index, axis in enumerate(axis.at(codes) for axis in self.axes):
            if isinstance(axis, Categorical):
                grids[..., index, :] = 0, axis.size - 1, 1
            else:
                for part, value in enumerate((axis.low, axis.high, axis.step)):
                    grids[..., index, part] = 0 if value is None else value
        return grids

    def snap(self, x: Array) -> Array:
        """The nearest real setting. Everything is scored after this, never before."""
        if not self.presence and self.continuous.all():
            return x.clip(0, 1)
        return self.encode(self.decode_active(x))

    def from_uniform(self, u: Array) -> Array:
        """Points from one number in ``[0, 1)`` per parameter."""
        parts = [axis.from_uniform(u[..., i]) for i, axis in enumerate(self.axes)]
        return self.snap(np.concatenate(parts, axis=-1))

    def sample(self, n: int, rng: Rng) -> Array:
        return self.from_uniform(rng.random((n, len(self.axes))))

    @property
    def is_listable(self) -> bool:
        return math.prod(float(axis.size) for axis in self.axes) <= _MAX_ENUMERATED

    def cover(self, n: int, rng: Rng) -> Array:
        """Every point in random order if there are few, else a sample of ``n``."""
        if not self.is_listable:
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


def on_grids(codes: Array, grids: Array) -> Array:
    """Whether each code ``(..., parameters)`` is one of its grid's values, or is absent."""
    # Halved, so no range overflows.
    (low, high, step), halves = np.moveaxis(grids / 2, -1, 0), codes / 2
    slack = rounding(codes, grids)
    steps = (halves - low) / np.where(step > 0, step, np.inf)
    between = np.abs(steps - steps.round()) > 1e-6
    return ~((halves < low - slack) | (halves > high + slack) | between)


def rounding(codes: Array, grids: Array) -> Array:
    """More than a trip through the unit cube, or through a storage, can move each code."""
    return np.maximum(1e-9 * grids[..., 1] - 1e-9 * grids[..., 0], 1e-12 * np.abs(codes))
