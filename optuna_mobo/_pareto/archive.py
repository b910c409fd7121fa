"""An evolutionary search for the Pareto sets of several problems that share their points."""

import moocore
import numpy as np

from optuna_mobo._pareto.nsga2 import Evaluate, SearchDomain, offspring
from optuna_mobo._tensors import Array, Rng


class ParetoArchive:
    """Each problem's non-dominated points among all that were ever added (qPOTS equation 4).

    Every point is evaluated on all ``S`` problems, which for sample paths costs little more than
    on one. A problem with no feasible point keeps its least infeasible ones as parents.
    """

    def __init__(self, evaluate: Evaluate, x: Array) -> None:
        self._evaluate = evaluate
        self._keep_members(x, *evaluate(x))

    @property
    def is_optimal(self) -> Array:
        """Which rows of ``x`` are feasible and non-dominated for some problem."""
        return np.any(self._is_member & (self._violation == 0), axis=0)

    def add(self, x: Array) -> Array:
        """Add points. Return which of the old members, followed by ``x``, are members now."""
        objectives, violation = self._evaluate(x)
        return self._keep_members(
            np.vstack([self.x, x]),
            np.hstack([self._objectives, objectives]),
            np.hstack([self._violation, violation]),
        )

    def offspring(self, domain: SearchDomain, n: int, rng: Rng) -> Array:
        """Return ``n`` new points, bred evenly from every problem's members."""
        weights = (self._is_member / self._is_member.sum(axis=1, keepdims=True)).mean(axis=0)
        return offspring(rng.choice(self.x, (1, n), p=weights), domain, rng)[0]

    def _keep_members(self, x: Array, objectives: Array, violation: Array) -> Array:
        """Store the rows of ``x`` that are members for some problem, and return their mask."""
        is_member = violation == violation.min(axis=1, keepdims=True)
        for rows, values in zip(is_member, objectives, strict=True):
            rows[rows] = moocore.is_nondominated(values[rows])
        kept = is_member.any(axis=0)
        self.x, self._is_member = x[kept], is_member[:, kept]
        self._objectives, self._violation = objectives[:, kept], violation[:, kept]
        return kept
