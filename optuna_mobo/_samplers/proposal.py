"""One trial's proposal: the study as that trial sees it, and the point that it is to get."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_mobo._domain.domain import on_grids, rounding
from optuna_mobo._domain.region import NEAR_DISTANCE, Region, no_violation
from optuna_mobo._domain.rules import Unknown
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo._study import optuna_compat, records
from optuna_mobo._study.explored import Explored
from optuna_mobo._study.history import History
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.search_space import Params, grid_of, same_form
from optuna_mobo._tensors import Array, Rng

Distributions: TypeAlias = Mapping[str, BaseDistribution]

_RECENT = 64
_MARGIN = 0.2  # A model that knows little of a branch would try only its corners.


@dataclass
class Proposal:
    study: Study
    trial: FrozenTrial
    history: History  # of all other trials
    fixed: Params
    builder: ProblemBuilder
    rng: Rng
    takes_from_batch: bool  # False once anything sets this trial apart from the rest of a batch
    codes: records.Codes = field(default_factory=dict)  # the point, once it is chosen
    request: records.Outputs | None = None  # of a decoupled trial
    served: Params = field(default_factory=dict)  # given to Optuna all at once, so final

    @classmethod
    def begin(
        cls,
        study: Study,
        trial: FrozenTrial,
        builder: ProblemBuilder,
        rng: Rng,
        given: Distributions,
        held: Params,
    ) -> Self | None:
        """``None`` while there is nothing to choose. The trial is known to ask for the ``given``
        distributions, and is to get the ``held`` values."""
        enqueued = records.read_enqueued(trial)
        fixed = optuna_compat.unwrapped(study.sampler)[1] | held | enqueued | trial.params
        history = read_study(study, trial.number, trial.distributions | dict(given), fixed)
        apart = bool(enqueued or held or given)
        return cls(study, trial, history, fixed, builder, rng, not apart) if history else None

    @cached_property
    def region(self) -> Region:
        """Proposals that were not followed count as taken, or they would be made for ever."""
        region, domain = self.builder.region(self.history, self.fixed), self.history.domain
        proposed, _ = self.displaced
        if len(proposed) == 0:
            return region
        return region.with_running(domain.encode(domain.without_inactive(proposed)))

    @cached_property
    def displaced(self) -> tuple[Array, list[str]]:
        """The codes proposed to recent trials that ran with others, and which parameters moved."""
        history, names = self.history, list(self.history.space.distributions)
        rows = np.flatnonzero(history.recent)[-_RECENT:]
        codes, grids = history.codes[rows], history.grids[rows]
        proposed = np.reshape([history.rows[r].codes(history.space)[1] for r in rows], codes.shape)
        moved = np.abs(proposed / 2 - codes / 2) > rounding(codes, grids)
        moved &= grids[..., 0] < grids[..., 1]  # Optuna asks no sampler for a lone value.
        erratic = [i for i, rule in history.domain.presence.items() if isinstance(rule, Unknown)]
        moved[:, erratic] |= (np.isnan(codes) & ~np.isnan(proposed))[:, erratic]
        return proposed[moved.any(axis=1)], [names[i] for i in np.flatnonzero(moved.any(axis=0))]

    def holding(self, codes: Mapping[int, float]) -> Self:
        """This proposal within one branch, where only that branch's trials are to be beaten."""
        history = self.history
        domain = replace(history.domain, fixed={**codes, **history.domain.fixed}, margin=_MARGIN)
        inside = (history.codes[:, list(codes)] == list(codes.values())).all(axis=1)
        history = replace(history, domain=domain, reachable=history.reachable & inside)
        return replace(self, history=history, takes_from_batch=False)

    def codes_at(self, point: Array) -> records.Codes:
        """Inactive parameters get random values, in case the objective asks for them after all.

        Under known constraints they keep the values that were checked.
        """
        domain = self.region.domain
        codes = domain.decode(point)
        if self.region.forbidden is no_violation:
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
        return point[0] if self.region.penalty(point)[0] == 0 else None

    def collides(self, point: Array) -> bool:
        """Whether a trial that was not yet visible in the history has taken nearly this point."""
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
        return bool(distance_to(point[None], taken)[0] < NEAR_DISTANCE)

    @property
    def params(self) -> Params:
        """Active or not."""
        return self.history.space.params(self.history.space.unnamed(self.codes))

    def knows(self, name: str) -> bool:
        space = self.history.space
        return name in space.constants or (name in space.distributions and name in self.codes)

    def has_form_of(self, name: str, distribution: BaseDistribution) -> bool:
        expected = self.history.space.distributions.get(name)
        return name in self.codes and same_form(expected, distribution)

    def fits(self, name: str, distribution: BaseDistribution) -> bool:
        if not self.has_form_of(name, distribution):
            return False
        return bool(on_grids(np.array(self.codes[name]), np.array(grid_of(distribution), float)))

    def was_sure(self) -> bool:
        """Whether the trials so far had seemed to settle what this one would ask for."""
        history = self.history
        codes = history.domain.without_inactive(history.space.unnamed(self.codes)[None])
        return bool(history.structure.is_certain(codes)[0])

    def leads_to_a_repeat(self, params: Params) -> bool:
        """Whether every trial that begins with ``params`` has been run."""
        space = self.history.space
        if params.keys() - space.distributions.keys() - space.constants.keys():
            return False
        return self._explored.given(space.table([params])[0]).is_used_up()

    @cached_property
    def _explored(self) -> Explored:
        return Explored.of(self.history, self.request)
