"""One trial's proposal: the study as that trial sees it, and the point chosen for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from optuna_mobo._domain.domain import on_grids, rounding
from optuna_mobo._domain.listed import ListedDomain
from optuna_mobo._domain.region import NEAR_DISTANCE, Penalty, Region, no_violation
from optuna_mobo._domain.rules import Unknown
from optuna_mobo._pareto.subsets import distance_to
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo._problem_builder.listed_search import within_rows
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
    is_awaited: bool  # A caller has given its distributions, and needs a point within them.
    codes: records.Codes = field(default_factory=dict)  # the point, once it is chosen
    request: records.Outputs | None = None  # of a decoupled trial
    served: Params = field(default_factory=dict)  # given to Optuna all at once, so final
    rows: Array | None = None  # of the user's candidates, among which the point is chosen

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
        fixed = fixed_params(study, trial, pinned)
        history = read_study(study, trial.number, trial.distributions | dict(distributions), fixed)
        if not history:
            return None
        history = _within_reach(history, optuna_compat.unwrapped(study.sampler)[1])
        takes_from_batch = not (records.read_enqueued(trial) or pinned or distributions)
        return cls(
            study, trial, history, fixed, builder, rng, takes_from_batch, bool(distributions)
        )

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

    def restrict_to(self, rows: Array, wanted: Params | None = None) -> None:
        """Narrow the domain to these ``rows`` of the candidates, or to a shortlist of them."""
        self.rows = rows
        self.history = within_rows(self.builder, self.history, rows, self.fixed, self.rng, wanted)
        vars(self).pop("region", None)

    @property
    def _listed(self) -> list[int]:
        """The parameters that take their values from a row of the candidates."""
        domain = self.history.domain
        return list(domain.listed) if isinstance(domain, ListedDomain) else []

    def row_at(self, point: Array) -> int:
        """Return the number of the row of the candidates that ``point`` stands for."""
        assert isinstance(self.history.domain, ListedDomain)
        return self.history.domain.row_number_at(point)

    def within_branch(self, codes: Mapping[int, float]) -> Self | None:
        """Return this proposal restricted to the branch that ``codes`` lead into, if it exists.

        Only that branch's trials need to be improved on. The domain gets a margin at its bounds,
        because a model that knows little of a branch would try only its corners.
        """
        history = self.history
        if (domain := history.domain.within_branch(codes, margin=0.2)) is None:
            return None
        inside = (history.codes[:, list(codes)] == list(codes.values())).all(axis=1)
        history = replace(history, domain=domain, reachable=history.reachable & inside)
        return replace(self, history=history, takes_from_batch=False)

    def codes_at(self, point: Array) -> records.Codes:
        """Return the code of every parameter at ``point``, by name.

        Inactive parameters get random values, in case the objective suggests them after all. Under
        known constraints they keep the values that were checked. A row's empty cells have no code.
        """
        domain = self.region.domain
        codes = domain.decode(point)
        if self.region.forbidden is no_violation:
            inactive = np.flatnonzero(np.isnan(domain.without_inactive(codes)))
            for index in np.setdiff1d(inactive, np.array(self._listed, int)):
                axis = domain.axes[index].at(codes)
                codes[index] = axis.decode(axis.from_uniform(self.rng.random(())))
        return {n: c for n, c in self.history.space.named(codes).items() if not math.isnan(c)}

    def usable_point(self, codes: records.Codes) -> Array | None:
        """Return the point for a stored batch's ``codes``, or ``None`` if it is not allowed now."""
        row = self.history.space.unnamed(codes)
        if np.isnan(np.delete(row, self._listed)).any():
            return None
        if self.rows is not None:  # The batch may have come from another shortlist.
            self.restrict_to(self.rows, wanted=self.history.space.params(row))
        domain = self.region.domain
        point = domain.snap(domain.encode(domain.without_inactive(row[None])))
        return point[0] if self.region.penalty(point)[0] == 0 else None

    def repeats(self, point: Array) -> bool:
        """Return whether a trial has already run at ``point``, or is running there."""
        return bool(self.region.penalty(point[None])[0] >= Penalty.REPEATS_TRIED_POINT)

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
        """The proposed values of the parameters that the objective is expected to suggest."""
        space, domain = self.history.space, self.history.domain
        return space.params(domain.without_inactive(space.unnamed(self.codes)[None])[0])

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


def fixed_params(study: Study, trial: FrozenTrial, pinned: Params) -> Params:
    """Return the values that the trial must have: held, ``pinned``, queued or already suggested."""
    held = optuna_compat.unwrapped(study.sampler)[1]
    return held | pinned | records.read_enqueued(trial) | trial.params


def _within_reach(history: History, held: Params) -> History:
    """Return ``history`` with trials out of reach if they differ from the values that are held.

    They still inform the models. But a front that includes them may be one that nothing can improve
    on any more, and the search would then go wherever the models know least.
    """
    if not held:
        return history
    codes = history.space.table([held])
    differs = np.abs(history.codes / 2 - codes / 2) > rounding(history.codes, history.grids)
    return replace(history, reachable=history.reachable & ~differs.any(axis=1))
