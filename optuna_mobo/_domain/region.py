"""Where a suggestion may go: the domain, less what is forbidden, risky or already taken."""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree

from optuna_mobo._domain.domain import Domain
from optuna_mobo._domain.listed import ListedDomain
from optuna_mobo._pareto.nsga2 import nsga2
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._tensors import Array, Rng

# From points (p, d) to (p,): zero where they pass, and larger the further they are from passing.
Violation: TypeAlias = Callable[[Array], Array]

REPEAT_DISTANCE = 1e-5  # in the unit cube: closer points count as the same; by hand
NEAR_DISTANCE = 0.015  # in the unit cube: how far to keep from a running trial; by hand
_ROW_REPEAT_DISTANCE = 1e-11  # the same for listed settings, which can be very close; by hand


class Penalty(enum.IntFlag):
    """Reasons to avoid a point. Each outweighs all those listed before it together."""

    LIKELY_TO_FAIL = enum.auto()
    NEAR_RUNNING_TRIAL = enum.auto()
    REPEATS_TRIED_POINT = enum.auto()
    REPEATS_RUNNING_TRIAL = enum.auto()


class NoAllowedPoint(ValueError):
    """A search of the whole domain found nothing that the known constraints allow."""


def no_violation(x: Array) -> Array:
    return np.zeros(len(x))


@dataclass(frozen=True)
class Region:
    domain: Domain
    tried: KDTree
    running: Array
    forbidden: Violation = no_violation  # the user's known constraints: never broken
    risky: Violation = no_violation  # where trials tend to fail: entered as a last resort

    def violation(self, x: Array) -> Array:
        """Return how far points ``(..., d)`` lie within the forbidden and risky parts, summed."""
        flat = x.reshape(-1, x.shape[-1])
        return (self.forbidden(flat) + self.risky(flat)).reshape(x.shape[:-1])

    @property
    def repeat_distance(self) -> float:
        """The distance below which two points count as the same."""
        is_list = isinstance(self.domain, ListedDomain) and not self.domain.continuous.any()
        return _ROW_REPEAT_DISTANCE if is_list else REPEAT_DISTANCE

    def penalty(self, x: Array) -> Array:
        """Return each point's ``Penalty`` flags ``(p,)``, or infinity where it is forbidden.

        Zero means that nothing speaks against the point, and a lower penalty is always preferred.
        """
        repeat_distance = self.repeat_distance
        to_tried = self.tried.query(x, distance_upper_bound=repeat_distance)[0]
        to_running = distance_to(x, self.running)
        flags = np.zeros(len(x), int)
        flags[self.risky(x) > 0] |= Penalty.LIKELY_TO_FAIL
        flags[to_running < NEAR_DISTANCE] |= Penalty.NEAR_RUNNING_TRIAL
        flags[to_tried < repeat_distance] |= Penalty.REPEATS_TRIED_POINT
        flags[to_running < repeat_distance] |= Penalty.REPEATS_RUNNING_TRIAL
        return np.where(self.forbidden(x) > 0, np.inf, flags)

    def novelty(self, x: Array) -> Array:
        """Return the distance to the nearest point that was tried or is running."""
        return np.minimum(self.tried.query(x)[0], distance_to(x, self.running))

    def has_untried_point(self, n_probes: int = 16) -> bool:
        """Return whether an allowed point was found at which no trial has ended.

        A few random points are probed first, which settles most cases without listing the domain.
        """
        rng = np.random.default_rng(0)
        for draw in self.domain.sample, self.domain.cover:
            x = draw(n_probes, rng)
            if (self.forbidden(x[self.tried.query(x)[0] >= self.repeat_distance]) == 0).any():
                return True
        return False

    def with_running(self, x: Array) -> "Region":
        return replace(self, running=np.vstack([self.running, x]))

    def with_lowest_penalty(self, x: Array, rng: Rng) -> Array:
        """Return the rows of ``x`` without a penalty, or else the domain's best points."""
        penalty = self.penalty(x)
        if not (penalty == 0).any():
            x = np.vstack([x, extra := self.domain.cover(n=1024, rng=rng)])
            penalty = np.concatenate([penalty, self.penalty(extra)])
        may_hide_more = self.forbidden is not no_violation and not self.domain.is_enumerable
        if may_hide_more and penalty.min() >= Penalty.REPEATS_TRIED_POINT:
            x = np.vstack([x, extra := self._search_for_allowed(rng)])
            penalty = np.concatenate([penalty, self.penalty(extra)])
        if np.isinf(penalty.min()):
            hint = " If the allowed settings are a list, pass it as candidates instead."
            raise NoAllowedPoint(
                "known_constraints allowed no point in a search of the whole space (given any "
                "fixed parameters). A point is allowed when every value returned is <= 0: check "
                "the signs, or loosen the constraints."
                + ("" if isinstance(self.domain, ListedDomain) else hint)
            )
        return x[penalty == penalty.min()]

    def _search_for_allowed(self, rng: Rng) -> Array:
        """Return the last population of an NSGA-II search for allowed, untried points."""

        def evaluate(x: Array) -> tuple[Array, Array]:
            is_repeat = self.novelty(x[0]) < self.repeat_distance
            violation = np.maximum(self.forbidden(x[0]), np.finfo(float).tiny * is_repeat)
            return rng.random((*x.shape[:-1], 1)), violation[None]

        start = self.domain.sample(n=4096, rng=rng)[None]
        return nsga2(evaluate, self.domain, start, size=64, generations=80, rng=rng).x[0]
