"""One trial's turn to be given a point: the study as it stands, and what is already settled."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._space.domain import rounding
from optuna_mobo._space.laws import Unknown
from optuna_mobo._space.region import NEAR, Region, always_passes
from optuna_mobo._study import records
from optuna_mobo._study.history import History, read_history
from optuna_mobo._study.space import Params
from optuna_mobo._study_model.modeller import Modeller
from optuna_mobo._tensors import Array, Rng

_RECENT = 64
_MARGIN = 0.2  # A model that knows little of a branch would try only its corners.


@dataclass(frozen=True)
class Turn:
    study: Study
    trial: FrozenTrial
    history: History  # of all other trials
    fixed: Params
    modeller: Modeller
    rng: Rng
    takes_from_batch: bool  # False once anything sets this trial apart from the rest of a batch

    @classmethod
    def read(
        cls,
        study: Study,
        trial: FrozenTrial,
        modeller: Modeller,
        rng: Rng,
        given: Mapping[str, BaseDistribution],
        held: Params,
    ) -> Self | None:
        """``None`` while there is nothing to choose. The trial is known to ask for the ``given``
        distributions, and is to get the ``held`` values."""
        others = [t for t in study.get_trials(deepcopy=False) if t.number != trial.number]
        enqueued = records.read_enqueued(trial)
        # PartialFixedSampler keeps its parameters private.
        fixed = getattr(study.sampler, "_fixed_params", {}) | held | enqueued | trial.params
        asked = trial.distributions | dict(given)
        history = read_history(others, study.directions, asked, fixed, modeller.reader)
        apart = bool(enqueued or held or given)
        return cls(study, trial, history, fixed, modeller, rng, not apart) if history else None

    @cached_property
    def region(self) -> Region:
        """Proposals that were not followed count as taken, or they would be made for ever."""
        region, domain = self.modeller.region(self.history, self.fixed), self.history.domain
        proposed, _ = self.displaced
        if len(proposed) == 0:
            return region
        return region.with_running(domain.encode(domain.without_inactive(proposed)))

    @cached_property
    def displaced(self) -> tuple[Array, list[str]]:
        """The codes proposed to recent trials that ran with others, and which parameters moved."""
        history, names = self.history, list(self.history.space.distributions)
        rows = np.flatnonzero(history.recent)[-_RECENT:]
        proposed = history.proposed[rows]
        codes, grids = history.codes[rows], history.grids[rows]
        moved = np.abs(proposed / 2 - codes / 2) > rounding(codes, grids)
        moved &= grids[..., 0] < grids[..., 1]  # Optuna asks no sampler for a lone value.
        erratic = [i for i, law in history.domain.presence.items() if isinstance(law, Unknown)]
        moved[:, erratic] |= (np.isnan(codes) & ~np.isnan(proposed))[:, erratic]
        return proposed[moved.any(axis=1)], [names[i] for i in np.flatnonzero(moved.any(axis=0))]

    def holding(self, codes: Mapping[int, float]) -> Self:
        """This turn within one branch, where only that branch's trials are there to be beaten."""
        history = self.history
        domain = replace(history.domain, fixed={**codes, **history.domain.fixed}, margin=_MARGIN)
        inside = (history.codes[:, list(codes)] == list(codes.values())).all(axis=1)
        history = replace(history, domain=domain, reachable=history.reachable & inside)
        return replace(self, history=history, takes_from_batch=False)

    def codes(self, point: Array) -> records.Codes:
        """Inactive parameters get random values, in case the objective asks for them after all.

        Under known constraints they keep the values that were checked.
        """
        domain = self.region.domain
        codes = domain.decode(point)
        if self.region.forbidden is always_passes:
            for index in np.flatnonzero(np.isnan(domain.without_inactive(codes))):
                axis = domain.axes[index].at(codes)
                codes[index] = axis.decode(axis.from_uniform(self.rng.random(())))
        return self.history.space.named(codes)

    def usable_point(self, codes: records.Codes) -> Array | None:
        """A point of a stored batch, unless the study has changed so that it no longer fits."""
        domain, row = self.region.domain, self.history.space.unnamed(codes)
        if np.isnan(row).any():
            return None
        point = domain.snap(domain.encode(domain.without_inactive(row[None])))
        return point[0] if self.region.objection(point)[0] == 0 else None

    def collides(self, point: Array) -> bool:
        """Whether a trial that was not visible when this turn began has taken nearly this point."""
        seen = {trial.number for trial in self.history.trials} | {self.trial.number}
        space, domain = self.history.space, self.region.domain
        late = [
            space.unnamed(codes)
            for other in self.study.get_trials(deepcopy=False)
            if other.number not in seen and (codes := records.read_proposal(other))
        ]
        if not late:
            return False
        taken = domain.encode(domain.without_inactive(np.array(late)))
        return bool(distance_to(point[None], taken)[0] < NEAR)
