"""A domain in which some parameters take their values together, from one row of a list."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from optuna_mobo._domain.axes import Axis, Categorical, Dependent, Numeric
from optuna_mobo._domain.domain import Domain
from optuna_mobo._tensors import Array, Rng

_MAX_STARTING_ROWS = 2048  # that a search evaluates before it moves from row to row; by hand


@dataclass(frozen=True, kw_only=True)
class ListedDomain(Domain):
    """Points snap to the nearest row, so every search of a domain is then a search of the list.

    Parameters that are not ``listed`` stay as free as in any domain.
    """

    listed: tuple[int, ...]
    codes: Array  # (rows, parameters), NaN for an empty cell and for a parameter that is not listed
    row_numbers: Array  # (rows,), each row's place in the user's list
    has_other_rows: bool = False  # untried ones may exist that the models cannot place

    def row_number_at(self, point: Array) -> int:
        """Return the place in the user's list of the row that ``point`` ``(d,)`` stands for."""
        return int(self.row_numbers[self._nearest_rows(point)])

    def _nearest_rows(self, x: Array, chunk_size: int = 64) -> Array:
        if not self.listed:
            return np.zeros(x.shape[:-1], int)
        parts = [_coordinates(self.axes[i], x[..., self.columns[i]]) for i in self.listed]
        points = np.concatenate(parts, axis=-1).reshape(-1, self._positions.shape[1])
        rows = np.array([self._row_by_position.get(point.tobytes(), -1) for point in points], int)
        # A tree is no faster than this with many categories, since all rows are about equally far.
        between = np.flatnonzero(rows < 0)
        for chunk in np.split(between, range(chunk_size, len(between), chunk_size)):
            closeness = points[chunk] @ self._positions.T
            rows[chunk] = np.subtract(closeness, self._half_norms, out=closeness).argmax(axis=1)
        return rows.reshape(x.shape[:-1])

    @cached_property
    def _row_by_position(self) -> dict[bytes, int]:
        return {position.tobytes(): row for row, position in enumerate(self._positions)}

    @cached_property
    def _half_norms(self) -> Array:
        return np.square(self._positions).sum(axis=1) / 2

    @cached_property
    def _positions(self) -> Array:
        """The rows' coordinates. A cell counts unless the row itself makes it inactive."""
        active, parts = self.without_inactive(self.codes), []
        for index in self.listed:
            codes = active if self.ancestors(index) <= set(self.listed) else self.codes
            axis = fixed_axis(self.axes[index])
            parts.append(axis.encode(codes[:, index])[:, : axis.n_free_columns])
        return np.hstack(parts)

    def _given_codes(self, x: Array) -> Mapping[int, Array | float]:
        codes = self.codes[self._nearest_rows(x)]
        return {**self.fixed, **{index: codes[..., index] for index in self.listed}}

    @cached_property
    def continuous(self) -> Array:
        return super().continuous & ~np.isin(self.owner, self.listed)

    def within_branch(self, codes: Mapping[int, float], margin: float) -> Self | None:
        listed = [index for index in codes if index in self.listed]
        rows = (self.codes[:, listed] == [codes[index] for index in listed]).all(axis=1)
        if not rows.any():
            return None
        domain = replace(self, codes=self.codes[rows], row_numbers=self.row_numbers[rows])
        return Domain.within_branch(domain, codes, margin)

    def sample(self, n: int, rng: Rng) -> Array:
        """Return ``n`` random points, which take each row once before they take any twice."""
        rows = np.resize(rng.permutation(len(self.codes)), n)
        if len(self.listed) == len(self.axes):
            return self.encode(self.without_inactive(self.codes[rows]))
        u = rng.random((n, len(self.axes)))
        x = np.hstack([axis.from_uniform(u[:, i]) for i, axis in enumerate(self.axes)])
        given = {**self.fixed, **{index: self.codes[rows, index] for index in self.listed}}
        return self.encode(self._decode_given(x, given)[1])

    def search_starts(self, n: int, rng: Rng) -> Array:
        """Return more than ``n`` if there are more rows: small moves rarely lead to another row."""
        return self.sample(max(n, min(len(self.codes), _MAX_STARTING_ROWS)), rng)

    @property
    def _free(self) -> list[int]:
        return [i for i in range(len(self.axes)) if i not in self.listed and i not in self.fixed]

    @property
    def _n_settings(self) -> float:
        return len(self.codes) * math.prod(float(self.axes[i].size) for i in self._free)

    def _all_codes(self) -> Array:
        free = np.array(list(itertools.product(*(self.axes[i].codes() for i in self._free))))
        codes = self.codes.repeat(len(free), axis=0)
        codes[:, self._free] = np.tile(free, (len(self.codes), 1))
        codes[:, list(self.fixed)] = list(self.fixed.values())
        return codes


def fixed_axis(axis: Axis) -> Numeric | Categorical:
    """Return the axis, or its hull if its bounds depend on other parameters."""
    return axis.hull if isinstance(axis, Dependent) else axis


def _coordinates(axis: Axis, x: Array) -> Array:
    """Return the part of one parameter's columns ``x`` by which the nearest row is found."""
    if isinstance(axis, Dependent):
        return x[..., 1:2]
    if type(axis) is Categorical:  # Its noise is so large that it would outweigh all the others.
        return axis.encode(np.where(x.any(axis=-1), axis.decode(x), np.nan))
    return x[..., :1]
