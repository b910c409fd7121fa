"""Honour ``known_constraints`` for a parameter that no joint proposal covers.

That is every parameter of a study's first trial: Optuna reveals them one at a time, each answer is
final, and any parameter may be the last. So each value must meet the constraints together with the
earlier ones, and should leave room for later ones.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from optuna import Study, TrialPruned
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState
from scipy.spatial import KDTree

from optuna_mobo._domain.domain import Domain
from optuna_mobo._domain.region import NoAllowedPoint, Region
from optuna_mobo._study import records
from optuna_mobo._study.known_constraints import (
    KnownConstraints,
    PartialParams,
    known_violation,
    may_be_allowed,
    worst_value,
)
from optuna_mobo._study.search_space import Params, SearchSpace, random_value
from optuna_mobo._tensors import Rng

_MAX_DRAWS = 2000  # of rejection sampling; a guess
_N_LOOKAHEAD_DRAWS = 24  # of this parameter, and for each of those, of the later ones; a guess
_MAX_DEAD_ENDS = 10  # first trials that may be pruned before the sampler gives up; a guess


@dataclass(frozen=True)
class ConstrainedDraw:
    """One parameter of one trial, under the known constraints."""

    constraints: KnownConstraints
    study: Study
    trial: FrozenTrial
    name: str
    distribution: BaseDistribution
    expected: Params  # values that the trial will get if it asks for them
    settled: frozenset[str]  # the names among those that not even another trial could change
    rng: Rng

    def _params(self, value: Any) -> Params:
        so_far = self.trial.params | {self.name: value}
        return so_far | {name: v for name, v in self.expected.items() if name not in so_far}

    def _worst(self, value: Any) -> tuple[float, PartialParams]:
        """Return the largest constraint value, and the parameters as the constraints left them."""
        guess = partial(random_value, self.distribution, self.rng)
        params = PartialParams(self._params(value), guess)
        return worst_value(self.constraints, params), params

    def _lookahead(self, value: Any) -> tuple[float, float]:
        """Return the share of guesses that violate the constraints, and the least violation."""
        worst = np.array([self._worst(value)[0] for _ in range(_N_LOOKAHEAD_DRAWS)])
        return (worst > 0).mean(), max(worst.min(), 0.0)

    def allowed_value(self, draw: Callable[[], Any]) -> Any:
        """Return a value from ``draw`` that meets the constraints, or prune the trial.

        If they name parameters that are still to be suggested, it is the value that is most often
        allowed with random guesses for those. If they read whatever parameters there are, as
        ``sum(params.values())`` does, it is the one that meets them by the widest margin.
        """
        values, worst = [], []
        for _ in range(_MAX_DRAWS):
            values.append(draw())
            amount, params = self._worst(values[-1])
            worst.append(amount)
            if params.guessed:
                values += [draw() for _ in range(_N_LOOKAHEAD_DRAWS)]
                return min(values, key=self._lookahead)
            if min(worst) <= 0 and (not params.is_open or len(values) >= _N_LOOKAHEAD_DRAWS):
                return values[np.argmin(worst)]
        queued = records.read_enqueued(self.trial).keys()
        if params.read and params.read <= queued and not params.is_open:
            return values[-1]  # The user's own values break them.
        try:
            self.study.enqueue_trial(self._allowed_point())
        except NoAllowedPoint:
            before = {n: v for n, v in self._params(None).items() if n != self.name}
            if params.is_open and not may_be_allowed(self.constraints, before):
                return values[np.argmin(worst)]  # As with a least total, which later ones add to.
            has_other_ways = params.is_open or records.read_row(self.trial) is not None
            is_early = has_other_ways and self.trial.number < _MAX_DEAD_ENDS
            if not (is_early or self.study.get_trials(False, [TrialState.COMPLETE])):
                raise
        raise dead_end(self.name)

    def check_listed(self, value: Any) -> None:
        """Prune the trial if a listed value breaks the constraints.

        They were checked before it had its real type, or when it was not expected to be asked for.
        """
        params = PartialParams(self.trial.params | {self.name: value})
        is_broken = worst_value(self.constraints, params) > 0 and not params.is_open
        is_broken &= bool(params.read)  # Otherwise it is not known which parameters it needs.
        if not records.is_queued(self.trial):
            is_broken |= not may_be_allowed(self.constraints, self._params(value))
        is_users_own = params.read and params.read <= records.read_enqueued(self.trial).keys()
        if is_broken and not is_users_own:
            raise dead_end(self.name)

    def _allowed_point(self) -> Params:
        """Return allowed parameters: new values for those suggested so far, and the others."""
        suggested = self.trial.distributions | {self.name: self.distribution}
        free = {name: d for name, d in suggested.items() if name not in self.settled}
        rest = {name: value for name, value in self._params(None).items() if name not in free}
        space = SearchSpace.of(free)
        domain = Domain(space.axes)
        no_points = np.empty((0, domain.n_columns))
        forbidden = known_violation(self.constraints, space, domain, rest, [self.trial])
        region = Region(domain, KDTree(no_points), no_points, forbidden)
        point = region.with_lowest_penalty(no_points, self.rng)[0]
        return rest | space.params(domain.decode(point))


def dead_end(name: str) -> TrialPruned:
    return TrialPruned(
        f"No value of {name!r} meets known_constraints beside the values already suggested, so "
        "this trial is not evaluated."
    )
