"""The points of the unit cube that stand for valid parameter settings."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Self

import numpy as np

from optuna_mobo._domain.axes import STEP_TOLERANCE, Axis, Categorical, Dependent, Ordered
from optuna_mobo._domain.rules import Rule
from optuna_mobo._tensors import Array, Rng

_MAX_ENUMERATED_POINTS = 20_000  # by hand


@dataclass(frozen=True)
class Domain:
    """The axes of all parameters, and the rules for when each is active.

    Points are ``(..., d)``, and their codes are ``(..., parameters)``. Parameters go by their
    index.
    """

    axes: tuple[Axis, ...]
    presence: Mapping[int, Rule] = field(default_factory=dict)  # 1 where a parameter is active
    fixed: Mapping[int, float] = field(default_factory=dict)  # codes, by parameter
    margin: float = 0.0  # share of their range that conditional numbers keep from their bounds

    @cached_property
    def parents(self) -> dict[int, set[int]]:
        """For each parameter, those on which its presence or bounds depend."""
        parents: dict[int, set[int]] = {}
        for index, axis in enumerate(self.axes):
            parents[index] = set(axis.parents) if isinstance(axis, Dependent) else set()
            if index in self.presence:
                parents[index].update(self.presence[index].parents)
        return parents

    def ancestors(self, index: int) -> set[int]:
        return self.parents[index].union(*map(self.ancestors, self.parents[index]))

    @cached_property
    def _parents_first(self) -> tuple[int, ...]:
        return tuple(TopologicalSorter(self.parents).static_order())

    @cached_property
    def columns(self) -> list[slice]:
        """For each parameter, its columns."""
        edges = [0, *itertools.accumulate(axis.width for axis in self.axes)]
        return [slice(*pair) for pair in itertools.pairwise(edges)]

    @cached_property
    def owner(self) -> Array:
        """The index ``(d,)`` of the parameter that each column belongs to."""
        return np.repeat(np.arange(len(self.axes)), [axis.width for axis in self.axes])

    @property
    def n_columns(self) -> int:
        return len(self.owner)

    @cached_property
    def tied_groups(self) -> Array:
        """A label ``(d,)`` shared by columns whose length scales are tied, and -1 for the others.

        The down-weighted one-hot columns of an ``Ordered`` axis are labelled with its index.
        """
        groups = np.full(self.n_columns, -1)
        for index, axis in enumerate(self.axes):
            if isinstance(axis, Ordered):
                groups[self.columns[index]] = np.where(axis.is_down_weighted, index, -1)
        return groups

    @cached_property
    def continuous(self) -> Array:
        """A mask ``(d,)`` of the columns that a search can move by any amount."""
        unlimited = [math.isinf(a.size) and i not in self.fixed for i, a in enumerate(self.axes)]
        free = np.concatenate([np.arange(axis.width) < axis.n_free_columns for axis in self.axes])
        return np.array(unlimited)[self.owner] & free

    @cached_property
    def _min_mutation(self) -> Array:
        return np.array([axis.min_mutation for axis in self.axes])[self.owner]

    def encode(self, codes: Array) -> Array:
        parts = [axis.at(codes).encode(codes[..., i]) for i, axis in enumerate(self.axes)]
        return np.concatenate(parts, axis=-1)

    def decode(self, x: Array) -> Array:
        """Return the codes of every parameter, active or not."""
        return self._decode(x)[0]

    def decode_active(self, x: Array) -> Array:
        """Return the codes, with NaN for inactive parameters."""
        return self._decode(x)[1]

    def _decode(self, x: Array) -> tuple[Array, Array]:
        return self._decode_given(x, self._given_codes(x))

    def _given_codes(self, x: Array) -> Mapping[int, Array | float]:
        """Return, by parameter, the codes at ``x`` that do not come from its own columns."""
        return self.fixed

    def _decode_given(self, x: Array, given: Mapping[int, Array | float]) -> tuple[Array, Array]:
        if self.margin:
            numbers = [i for i in self.presence if not isinstance(self.axes[i], Categorical)]
            x = np.where(np.isin(self.owner, numbers), x.clip(self.margin, 1 - self.margin), x)
        codes = np.full((*x.shape[:-1], len(self.axes)), np.nan)
        active = codes.copy()  # Rules see only what the objective would.
        for index in self._parents_first:
            if index in given:
                codes[..., index] = given[index]
            else:
                codes[..., index] = self.axes[index].at(active).decode(x[..., self.columns[index]])
            is_active = self.presence[index](active) if index in self.presence else True
            active[..., index] = np.where(is_active, codes[..., index], np.nan)
        return codes, active

    def is_active(self, codes: Array) -> Array:
        """Return whether each parameter would be suggested, given the others in ``codes``."""
        active = np.ones(codes.shape, bool)
        for index, rule in self.presence.items():
            active[..., index] = rule(codes) > 0
        return active

    def without_inactive(self, codes: Array) -> Array:
        """Return ``codes`` with NaN for inactive parameters, going from parents to children."""
        codes = codes.copy()
        for index in filter(self.presence.__contains__, self._parents_first):
            codes[..., index] = np.where(self.presence[index](codes), codes[..., index], np.nan)
        return codes

    def grids(self, codes: Array) -> Array:
        """Return each parameter's low, high and step ``(..., parameters, 3)``."""
        grids = np.zeros((*codes.shape, 3))
        for index, axis in enumerate(axis.at(codes) for axis in self.axes):
            if isinstance(axis, Categorical):
                grids[..., index, :] = 0, axis.size - 1, 1
            else:
                for part, value in enumerate((axis.low, axis.high, axis.step)):
                    grids[..., index, part] = 0 if value is None else value
        return grids

    def snap(self, x: Array) -> Array:
        """Return the nearest points that stand for valid settings. Only such points are scored."""
        if not self.presence and self.continuous.all():
            return x.clip(0, 1)
        return self.encode(self.decode_active(x))

    def from_uniform(self, u: Array) -> Array:
        """Return snapped points, from one number in ``[0, 1)`` for each parameter."""
        parts = [axis.from_uniform(u[..., i]) for i, axis in enumerate(self.axes)]
        return self.snap(np.concatenate(parts, axis=-1))

    def sample(self, n: int, rng: Rng) -> Array:
        return self.from_uniform(rng.random((n, len(self.axes))))

    def search_starts(self, n: int, rng: Rng) -> Array:
        """Return at least ``n`` random points for an evolutionary search to start from."""
        return self.sample(n, rng)

    def within_branch(self, codes: Mapping[int, float], margin: float) -> Self | None:
        """Return the part of the domain that has these ``codes``, or ``None`` if there is none."""
        return replace(self, fixed={**codes, **self.fixed}, margin=margin)

    @property
    def _n_settings(self) -> float:
        return math.prod(float(axis.size) for axis in self.axes)

    def _all_codes(self) -> Array:
        return np.array(list(itertools.product(*(axis.codes() for axis in self.axes))))

    @property
    def is_enumerable(self) -> bool:
        return self._n_settings <= _MAX_ENUMERATED_POINTS

    def cover(self, n: int, rng: Rng) -> Array:
        """Return every point in random order if there are few, or else a sample of ``n``."""
        if not self.is_enumerable:
            return self.sample(n, rng)
        return rng.permutation(np.unique(self.snap(self.encode(self._all_codes())), axis=0))

    def perturb(self, x: Array, scale: Array | float, rate: Array | float, rng: Rng) -> Array:
        """Return ``x`` snapped, after adding noise to each parameter with probability ``rate``.

        The noise is normal with standard deviation ``scale``, or more if a discrete parameter needs
        more to change at all.
        """
        moved = (rng.random((*x.shape[:-1], len(self.axes))) < rate)[..., self.owner]
        noise = np.maximum(scale, self._min_mutation) * rng.standard_normal(x.shape)
        return self.snap(np.where(moved, x + noise, x))


def on_grids(codes: Array, grids: Array) -> Array:
    """Return whether each code ``(..., parameters)`` is one of its grid's values, or is absent.

    The arithmetic is on halves, so that no range overflows.
    """
    (low, high, step), halves = np.moveaxis(grids / 2, -1, 0), codes / 2
    slack = rounding(codes, grids)
    steps = (halves - low) / np.where(step > 0, step, np.inf)
    off_step = np.abs(steps - steps.round()) > STEP_TOLERANCE
    return ~((halves < low - slack) | (halves > high + slack) | off_step)


def rounding(codes: Array, grids: Array) -> Array:
    """Return a bound on the error in each code after encoding and decoding, or after storage."""
    return np.maximum(1e-9 * grids[..., 1] - 1e-9 * grids[..., 0], 1e-12 * np.abs(codes))
