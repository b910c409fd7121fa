"""What every acquisition starts from."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import moocore
import numpy as np

from optuna_mobo._domain.region import Region
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._tensors import Array

PredictCost: TypeAlias = Callable[[Array], Array]  # from points (p, d) to positive numbers (p,)

_N_BASELINE_POINTS = 128  # random points whose median prediction is the baseline; by hand
_EHVI_SKEW_SHARE = 0.6  # of an objective's warp that EHVI keeps; chosen on ``make bench``


def unit_cost(x: Array) -> Array:
    return np.ones(len(x))


class Front(NamedTuple):
    x: Array  # (rows, d)
    objectives: Array  # (rows, K), raw


@dataclass(frozen=True)
class Problem:
    """A fitted model, the region to search, and the evaluations that are done or pending."""

    model: Surrogate
    region: Region
    observed: Array  # (rows, d), points in the domain that gave values
    feasible: Array  # (rows,), those that more likely than not meet every constraint
    floor: Array  # (K,), raw values that the objectives seem unable to go below, or -inf
    pending: Array  # (rows, d), points whose values are still expected
    pending_outputs: Array  # (rows, M), which outputs each pending point will give
    predict_cost: PredictCost = unit_cost  # Every acquisition is divided by this.
    reference: Array | None = None  # (K,), the user's reference point, raw and minimised

    def with_pending(self, x: Array) -> "Problem":
        """Return this problem once ``x`` ``(p, d)`` is being evaluated on every output."""
        outputs = np.ones((len(x), self.model.n_outputs), bool)
        return replace(
            self,
            region=self.region.with_running(x),
            pending=np.vstack([self.pending, x]),
            pending_outputs=np.vstack([self.pending_outputs, outputs]),
        )

    def conditioned_on_pending(self) -> "Problem":
        """Return this problem as if pending points had been observed as predicted.

        This is the kriging believer.
        """
        if len(self.pending) == 0:
            return self
        log_feasibility = self.model.predict(self.pending).log_feasibility
        return replace(
            self,
            model=self.model.condition_on(self.pending, self.pending_outputs),
            observed=np.vstack([self.observed, self.pending]),
            feasible=np.concatenate([self.feasible, log_feasibility > math.log(0.5)]),
            pending=self.pending[:0],
            pending_outputs=self.pending_outputs[:0],
        )

    @cached_property
    def front(self) -> Front:
        """The Pareto set and front of the feasible observations, by the model's medians there.

        Using the model rather than the observed values keeps favourable noise off the front.
        """
        points = self.observed[self.feasible]
        best = moocore.is_nondominated(values := self._median_objectives(points))
        return Front(points[best], values[best])

    @cached_property
    def region_of_interest(self) -> RegionOfInterest:
        """The region, with a baseline from the model: the trials are a biased sample."""
        anywhere = self.region.domain.sample(_N_BASELINE_POINTS, np.random.default_rng(0))
        baseline = np.median(self._median_objectives(anywhere), axis=0)
        return RegionOfInterest(baseline, self.reference)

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

    def _median_objectives(self, x: Array) -> Array:
        return self.model.median(x)[:, : self.model.n_objectives]
