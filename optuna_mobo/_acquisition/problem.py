"""What every acquisition starts from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import moocore
import numpy as np

from optuna_mobo._domain.region import Region
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._tensors import Array

PredictCost: TypeAlias = Callable[[Array], Array]  # from points (p, d) to positive numbers (p,)

_N_TYPICAL = 128
# The share of an objective's warp that EHVI keeps. With all of it, fronts are worse in the user's
# units. With none, the cheap end of a size or a time is neglected.
_EHVI_SKEW_SHARE = 0.6


def unit_cost(x: Array) -> Array:
    return np.ones(len(x))


@dataclass(frozen=True)
class Problem:
    model: Surrogate
    region: Region
    observed: Array  # (rows, d), points in the domain that gave values
    feasible: Array  # (rows,), those that more likely than not meet every constraint
    floor: Array  # (K,), raw values that the objectives seem unable to go below, or -inf
    pending: Array  # (rows, d), points whose values are still expected
    pending_outputs: Array  # (rows, M), which values
    predict_cost: PredictCost = unit_cost  # Every pick maximises what it gains over this.
    reference: Array | None = None  # (K,), the user's, raw and minimised

    def with_pending(self, x: Array) -> "Problem":
        """This problem once ``x`` ``(p, d)`` is being evaluated on every output."""
        outputs = np.ones((len(x), self.model.n_outputs), bool)
        return replace(
            self,
            region=self.region.with_running(x),
            pending=np.vstack([self.pending, x]),
            pending_outputs=np.vstack([self.pending_outputs, outputs]),
        )

    def conditioned_on_pending(self) -> "Problem":
        """This problem as if the pending points had come back as predicted."""
        if len(self.pending) == 0:
            return self
        odds = self.model.predict(self.pending).log_feasibility
        return replace(
            self,
            model=self.model.condition_on(self.pending, self.pending_outputs),
            observed=np.vstack([self.observed, self.pending]),
            feasible=np.concatenate([self.feasible, odds > math.log(0.5)]),
            pending=self.pending[:0],
            pending_outputs=self.pending_outputs[:0],
        )

    @cached_property
    def front(self) -> tuple[Array, Array]:
        """The best observed points and their raw objectives ``(rows, K)``, as the model sees them.

        Using the model rather than the observations keeps a lucky draw of noise off the front.
        """
        points = self.observed[self.feasible]
        best = moocore.is_nondominated(values := self._predicted(points))
        return points[best], values[best]

    @cached_property
    def region_of_interest(self) -> RegionOfInterest:
        """The trials are no fair sample of settings, so the model says what is typical."""
        anywhere = self.region.domain.sample(_N_TYPICAL, np.random.default_rng(0))
        return RegionOfInterest(np.median(self._predicted(anywhere), axis=0), self.reference)

    def on_ehvi_scale(self) -> "Problem":
        """Return this problem with its objectives between their raw and their latent scales."""
        old, k = self.model.warp, self.model.n_objectives
        new = old._replace(skew=np.concatenate([_EHVI_SKEW_SHARE * old.skew[:k], old.skew[k:]]))

        def converted(raw: Array) -> Array:
            return np.where(np.isinf(raw), raw, new.raw(old.latent(raw)))

        return replace(
            self,
            model=replace(self.model, warp=new),
            floor=converted(self.floor),
            reference=None if self.reference is None else converted(self.reference),
        )

    def _predicted(self, x: Array) -> Array:
        return self.model.median(x)[:, : self.model.n_objectives]
