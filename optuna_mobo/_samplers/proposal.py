"""One trial's proposal: the study as that trial sees it, and the point chosen for it."""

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

_N_RECENT_TRIALS = 64  # that are checked for having departed from their proposal; a guess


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
        distributions: Distributions,
        pinned: Params,
    ) -> Self | None:
        """Return a proposal that has no point yet, or ``None`` if no parameter is known to vary.

        The trial is known to suggest from ``distributions``, and must get the ``pinned`` values.
        """
        enqueued = records.read_enqueued(trial)
        fixed = optuna_compat.unwrapped(study.sampler)[1] | pinned | enqueued | trial.params
        history = read_study(study, trial.number, trial.distributions | dict(distributions), fixed)
        if not history:
            return None
        takes_from_batch = not (enqueued or pinned or distributions)
        return cls(study, trial, history, fixed, builder, rng, takes_from_batch)

    @cached_property
    def region(self) -> Region:
        """Where the point may go.

        Earlier proposals that their trials departed from count as taken. Otherwise the same
        proposal would be made again and again.
        """
        region, domain = self.builder.region(self.history, self.fixed), self.history.domain
        proposed, _ = self.displaced
        if len(proposed) == 0:
            return region
        return region.with_running(domain.encode(domain.without_inactive(proposed)))

    @cached_property
    def displaced(self) -> tuple[Array, list[str]]:
        """The proposed codes that recent trials departed from, and the parameters that differed."""
        history, names = self.history, list(self.history.space.distributions)
        rows = np.flatnonzero(history.recent)[-_N_RECENT_TRIALS:]
        codes, grids = history.codes[rows], history.grids[rows]
        proposed = np.reshape([history.rows[r].codes(history.space)[1] for r in rows], codes.shape)
        moved = np.abs(proposed / 2 - codes / 2) > rounding(codes, grids)
        moved &= (
            grids[..., 0] < grids[..., 1]
        )  # Optuna asks no sampler for a single possible value.
        unpredictable = [
            i for i, rule in history.domain.presence.items() if isinstance(rule, Unknown)
        ]
        moved[:, unpredictable] |= (np.isnan(codes) & ~np.isnan(proposed))[:, unpredictable]
        return proposed[moved.any(axis=1)], [names[i] for i in np.flatnonzero(moved.any(axis=0))]

    def within_branch(self, codes: Mapping[int, float]) -> Self:
        """Return this proposal restricted to the branch that ``codes`` lead into.

        Only that branch's trials need to be improved on. The domain gets a margin at its bounds,
        because a model that knows little of a branch would try only its corners.
        """
        history = self.history
        domain = replace(history.domain, fixed={**codes, **history.domain.fixed}, margin=0.2)
        inside = (history.codes[:, list(codes)] == list(codes.values())).all(axis=1)
        history = replace(history, domain=domain, reachable=history.reachable & inside)
        return replace(self, history=history, takes_from_batch=False)

    def codes_at(self, point: Array) -> records.Codes:
        """Return the code of every parameter at ``point``, by name.

        Inactive parameters get random values, in case the objective suggests them after all. Under
        known constraints they keep the values that were checked.
        """
        domain = self.region.domain
        codes = domain.decode(point)
        if self.region.forbidden is no_violation:
            for index in np.flatnonzero(np.isnan(domain.without_inactive(codes))):
                axis = domain.axes[index].at(codes)
                codes[index] = axis.decode(axis.from_uniform(self.rng.random(())))
        return self.history.space.named(codes)

    def usable_point(self, codes: records.Codes) -> Array | None:
        """Return the point for a stored batch's ``codes``, or ``None`` if it is not allowed now."""
        domain, row = self.region.domain, self.history.space.unnamed(codes)
        if np.isnan(row).any():
            return None
        point = domain.snap(domain.encode(domain.without_inactive(row[None])))
        return point[0] if self.region.penalty(point)[0] == 0 else None

    def collides(self, point: Array) -> bool:
        """Return whether a trial that the history does not include has taken nearly this point."""
        seen = {trial.number for trial in self.history.trials} | {self.trial.number}
        space, domain = self.history.space, self.region.domain
        unseen = [
            space.unnamed(codes)
            for other in self.study.get_trials(deepcopy=False)
            if other.number not in seen and (codes := records.read_proposal(other))
        ]
        if not unseen:
            return False
        taken = domain.encode(domain.without_inactive(np.array(unseen)))
        return bool(distance_to(point[None], taken)[0] < NEAR_DISTANCE)

    @property
    def params(self) -> Params:
        """The proposed values of all parameters, including the inactive ones."""
        return self.history.space.params(self.history.space.unnamed(self.codes))

    def knows(self, name: str) -> bool:
        """Return whether the parameter is a known constant or has a proposed value."""
        space = self.history.space
        return name in space.constants or (name in space.distributions and name in self.codes)

    def has_same_form(self, name: str, distribution: BaseDistribution) -> bool:
        """Return whether the parameter has a code, and ``distribution`` reads it as expected."""
        expected = self.history.space.distributions.get(name)
        return name in self.codes and same_form(expected, distribution)

    def fits(self, name: str, distribution: BaseDistribution) -> bool:
        """Return whether the parameter's proposed value is one that ``distribution`` can take."""
        if not self.has_same_form(name, distribution):
            return False
        return bool(on_grids(np.array(self.codes[name]), np.array(grid_of(distribution), float)))

    def was_structure_certain(self) -> bool:
        """Return whether earlier trials seemed to determine this one's parameters and bounds."""
        history = self.history
        codes = history.domain.without_inactive(history.space.unnamed(self.codes)[None])
        return bool(history.structure.is_certain(codes)[0])

    def leads_to_a_repeat(self, params: Params) -> bool:
        """Return whether every trial that begins with ``params`` has already been run."""
        space = self.history.space
        if params.keys() - space.distributions.keys() - space.constants.keys():
            return False
        return self._explored.given(space.table([params])[0]).is_fully_tried()

    @cached_property
    def _explored(self) -> Explored:
        return Explored.of(self.history, self.request)
