"""What the runner needs of a problem, and a problem made from a vectorised function."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution
from scipy.stats import qmc

Array = NDArray[np.float64]
Params = dict[str, Any]
Space = dict[str, BaseDistribution]


class Outcome(NamedTuple):
    """One evaluation. Objectives are minimised, and a constraint holds when it is <= 0."""

    values: list[float]
    constraints: list[float]

    @property
    def feasible(self) -> bool:
        return all(constraint <= 0 for constraint in self.constraints)


class Problem(Protocol):
    @property
    def space(self) -> Space: ...

    @property
    def n_objectives(self) -> int: ...

    def evaluate(self, params: Params) -> Outcome: ...


@dataclass(frozen=True)
class Synthetic:
    """A cheap, deterministic problem.

    Attributes:
        function: Maps ``(n, inputs)`` to ``(n, objectives + constraints)``. A categorical input
            arrives as the index of its choice.
        reference_point: The published one, if there is one.
        best_hypervolume: The published best hypervolume under that point, if there is one.
    """

    space: Space
    n_objectives: int
    function: Callable[[Array], Array]
    reference_point: Sequence[float] | None = None
    best_hypervolume: float | None = None

    def outputs(self, points: Sequence[Params]) -> Array:
        rows = [[d.to_internal_repr(p[name]) for name, d in self.space.items()] for p in points]
        return self.function(np.array(rows, dtype=float))

    def evaluate(self, params: Params) -> Outcome:
        row = self.outputs([params])[0].tolist()
        return Outcome(row[: self.n_objectives], row[self.n_objectives :])

    @cached_property
    def spread(self) -> Array:
        """Each output's standard deviation over the domain."""
        return self.outputs(sobol_points(self.space, 1024, seed=0)).std(axis=0)


def box(lower: Sequence[float], upper: Sequence[float]) -> Space:
    return {
        f"x{index}": FloatDistribution(float(low), float(high))
        for index, (low, high) in enumerate(zip(lower, upper, strict=True))
    }


def sobol_points(space: Space, n_points: int, seed: int) -> list[Params]:
    """The first points of a scrambled Sobol sequence."""
    unit = qmc.Sobol(len(space), rng=seed).random_base2((n_points - 1).bit_length())
    return [from_unit_cube(space, row) for row in unit[:n_points]]


def from_unit_cube(space: Mapping[str, BaseDistribution], point: Sequence[float]) -> Params:
    pairs = zip(space.items(), point, strict=True)
    return {name: _quantile(distribution, float(u)) for (name, distribution), u in pairs}


def _quantile(distribution: Any, u: float) -> Any:
    """The value below which a share ``u`` of the distribution's random draws fall."""
    if isinstance(distribution, CategoricalDistribution):
        choices = distribution.choices
        return choices[min(int(u * len(choices)), len(choices) - 1)]
    low, high, step = distribution.low, distribution.high, distribution.step
    margin = (step or 0) / 2
    start, end = low - margin, high + margin
    value = start * (end / start) ** u if distribution.log else start + u * (end - start)
    if step:
        value = low + step * round((value - low) / step)
    return min(max(value, low), high)
