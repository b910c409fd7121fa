"""Where a suggestion may go: the domain, less what is forbidden, risky or already taken."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from scipy.spatial import KDTree

from optuna_mobo._domain.domain import Domain
from optuna_mobo._pareto.nsga2 import nsga2
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._tensors import Array, Rng

# From points (p, d) to (p,): zero where they pass, and larger the further they are from passing.
Violation: TypeAlias = Callable[[Array], Array]

REPEAT_DISTANCE = 1e-5  # distances in the unit cube
NEAR_DISTANCE = 0.015


class NoAllowedPoint(ValueError):
    """A search of the whole domain found nothing that the known constraints allow."""


def no_violation(x: Array) -> Array:
    return np.zeros(len(x))


@dataclass(frozen=True)
class Region:
    domain: Domain
    tried: KDTree
    running: Array
    forbidden: Violation = no_violation  # the user's known constraints: never crossed
    risky: Violation = no_violation  # where trials tend to give no value: crossed if need be

    def violation(self, x: Array) -> Array:
        flat = x.reshape(-1, x.shape[-1])
        return (self.forbidden(flat) + self.risky(flat)).reshape(x.shape[:-1])

    def penalty(self, x: Array) -> Array:
        """Zero for a fine suggestion, and larger the more of a last resort it is."""
        repeat = self.tried.query(x, distance_upper_bound=REPEAT_DISTANCE)[0] < REPEAT_DISTANCE
        apart = distance_to(x, self.running)
        grade = (
            (self.risky(x) > 0)
            + 2 * (apart < NEAR_DISTANCE)
            + 4 * repeat
            + 8 * (apart < REPEAT_DISTANCE)
        )
        return np.where(self.forbidden(x) > 0, np.inf, grade)

    def novelty(self, x: Array) -> Array:
        """The distance to the nearest point that was tried or is running."""
        return np.minimum(self.tried.query(x)[0], distance_to(x, self.running))

    def with_running(self, x: Array) -> "Region":
        return replace(self, running=np.vstack([self.running, x]))

    def with_lowest_penalty(self, x: Array, rng: Rng) -> Array:
        """The rows of ``x`` that are fine; failing that, the best that the domain has left."""
        grade = self.penalty(x)
        for more in (self._anywhere, self._towards_allowed):
            if len(x) and grade.min() == 0:
                break
            extra = more(rng)
            x, grade = np.vstack([x, extra]), np.concatenate([grade, self.penalty(extra)])
            if np.isfinite(grade.min()):
                break
        if np.isinf(grade.min()):
            raise NoAllowedPoint(
                "known_constraints allowed no point in a search of the whole space (given any "
                "fixed parameters). A point is allowed when every value returned is <= 0: check "
                "the signs, or loosen the constraints."
            )
        return x[grade == grade.min()]

    def _anywhere(self, rng: Rng) -> Array:
        return self.domain.cover(1024, rng)

    def _towards_allowed(self, rng: Rng) -> Array:
        def evaluate(x: Array) -> tuple[Array, Array]:
            return rng.random((*x.shape[:-1], 1)), self.forbidden(x[0])[None]

        return nsga2(evaluate, self.domain, self.domain.sample(256, rng)[None], 64, 80, rng).x[0]
