"""One trial's turn to be given a point: the study as it stands, and what is already settled."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._space.region import NEAR, Region, always_passes
from optuna_mobo._study import records
from optuna_mobo._study.history import History, read_history
from optuna_mobo._study.space import Params, current_distributions
from optuna_mobo._study_model.modeller import Modeller
from optuna_mobo._tensors import Array, Rng


@dataclass(frozen=True)
class Turn:
    study: Study
    trial: FrozenTrial
    history: History  # of all other trials
    region: Region
    attempt: int
    rng: Rng

    @classmethod
    def read(
        cls,
        study: Study,
        trial: FrozenTrial,
        search_space: dict[str, BaseDistribution],
        modeller: Modeller,
        attempt: int,
        rng: Rng,
    ) -> Self:
        trials = study.get_trials(deepcopy=False)
        others = [other for other in trials if other.number != trial.number]
        distributions = current_distributions(trials) | search_space
        # PartialFixedSampler hides its parameters from the search space, and keeps them private.
        fixed: Params = dict(getattr(study.sampler, "_fixed_params", {}))
        fixed |= records.read_enqueued(trial) | trial.params
        history = read_history(others, study.directions, distributions, fixed)
        return cls(study, trial, history, modeller.region(history, fixed), attempt, rng)

    @property
    def is_partly_enqueued(self) -> bool:
        return bool(records.read_enqueued(self.trial))

    def codes(self, point: Array) -> records.Codes:
        """Inactive parameters get random values, in case the objective asks for them after all.

        Under known constraints they keep the values that were checked.
        """
        domain = self.region.domain
        codes = domain.decode(point)
        if self.region.forbidden is always_passes:
            for index in np.flatnonzero(np.isnan(domain.without_inactive(codes))):
                axis = domain.axes[index]
                codes[index] = axis.decode(axis.from_uniform(self.rng.random(1)))[0]
        return self.history.space.named(codes)

    def usable_point(self, codes: records.Codes) -> Array | None:
        """A point of a stored batch, unless the study has changed so that it no longer fits."""
        domain, row = self.region.domain, self.history.space.unnamed(codes)
        if np.isnan(row).any():
            return None
        point = domain.snap(domain.encode(row[None]))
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
