"""A trial's proposal, handed out one parameter at a time and checked against what is asked."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import TrialState

from optuna_mobo._samplers.turn import Turn
from optuna_mobo._space.domain import on_grids
from optuna_mobo._study import records
from optuna_mobo._study.explored import Explored
from optuna_mobo._study.space import Params, grid_of, random_value, same_form, value_of
from optuna_mobo._tensors import Rng

_RANDOM_ALTERNATIVES = 4


@dataclass
class Plan:
    turn: Turn
    codes: records.Codes
    request: records.Outputs | None = None  # of a decoupled trial
    served: Params = field(default_factory=dict)  # given to Optuna all at once, so final

    @property
    def params(self) -> Params:
        """Active or not."""
        space = self.turn.history.space
        return space.params(space.unnamed(self.codes))

    def knows(self, name: str) -> bool:
        space = self.turn.history.space
        return name in space.constants or (name in space.distributions and name in self.codes)

    def has_form_of(self, name: str, distribution: BaseDistribution) -> bool:
        expected = self.turn.history.space.distributions.get(name)
        return name in self.codes and same_form(expected, distribution)

    def fits(self, name: str, distribution: BaseDistribution) -> bool:
        grid = np.array([grid_of(distribution)], dtype=float)
        return self.has_form_of(name, distribution) and bool(
            on_grids(np.array([self.codes[name]]), grid)[0]
        )

    def was_sure(self) -> bool:
        """Whether the trials so far had seemed to settle what this one would ask for."""
        history = self.turn.history
        codes = history.domain.without_inactive(history.space.unnamed(self.codes)[None])
        return bool(history.structure.is_certain(codes)[0])

    @cached_property
    def _explored(self) -> Explored:
        history = self.turn.history
        complete = np.array([t.state == TrialState.COMPLETE for t in history.trials], bool)
        gaps = (history.structure.domain.is_active(history.codes) & np.isnan(history.codes)).any(1)
        rows = (history.reachable | history.recent) & (complete | ~gaps)
        if self.request is not None:  # Only the same black box makes a point a repeat.
            outputs = history.mask(self.request)
            rows &= history.lost | (~np.isnan(history.y) | history.awaited)[:, outputs].any(axis=1)
        return Explored(history.codes[rows], history.grids[rows])

    def leads_to_a_repeat(self, params: Params) -> bool:
        """Whether every trial that begins with ``params`` has been run."""
        space = self.turn.history.space
        if params.keys() - space.distributions.keys() - space.constants.keys():
            return False
        return self._explored.given(space.table([params])[0]).is_used_up()

    def alternatives(self, name: str, distribution: BaseDistribution, rng: Rng) -> Iterator[object]:
        """Other values, the nearest first, and more of them than trials can have used up."""
        low, high, step = grid_of(distribution)
        if not step:
            yield from (random_value(distribution, rng) for _ in range(_RANDOM_ALTERNATIVES))
        elif isinstance(distribution, CategoricalDistribution):
            yield from (value_of(distribution, code) for code in rng.permutation(int(high) + 1))
        else:
            reach = min(len(self.turn.history.trials) + 1, math.ceil((high - low) / step))
            offsets = (sign * step * n for n in range(1, reach + 1) for sign in (1, -1))
            yield from dict.fromkeys(value_of(distribution, self.codes[name] + o) for o in offsets)
