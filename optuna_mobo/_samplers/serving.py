"""Serve a proposal's values to Optuna, which requests them one at a time.

``sample_independent`` is the only place where a sampler sees the distribution that the objective
really suggests from. So unless the search space is static, every value is served there, and the
rest of the point is chosen again whenever a proposed value does not fit its distribution.
"""

import itertools
import math
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._domain.region import NoAllowedPoint
from optuna_mobo._samplers.independent import ConstrainedDraw, dead_end
from optuna_mobo._samplers.listed_rows import ListedRows
from optuna_mobo._samplers.proposal import Distributions, Proposal, fixed_params
from optuna_mobo._samplers.proposer import MAX_ATTEMPTS, Proposer
from optuna_mobo._study import optuna_compat, records
from optuna_mobo._study.list_column import cell_as_value
from optuna_mobo._study.search_space import Params, grid_of, random_value, value_of
from optuna_mobo._tensors import Rng

_MAX_CACHED_PROPOSALS = 64  # a guess; an evicted one is read again from the storage
_MIN_TRIALS_BETWEEN_EDITS = 8  # bounds that change more often are not edited by hand; a guess


class _InferredSpace(dict[str, BaseDistribution]):
    """A search space that came from ``search_space``, and not from some other caller."""


@dataclass
class OpenProposals:
    """The proposals of one study's running trials. All can be read again from the storage."""

    study: Study
    proposer: Proposer
    distributions: dict[str, BaseDistribution] = field(default_factory=dict)  # suggested here
    _open: dict[int, Proposal | None] = field(default_factory=dict)  # by trial number
    _last_edit: dict[str, int] = field(default_factory=dict)  # trial number, by parameter name
    _varying: set[str] = field(default_factory=set)  # parameters whose bounds have changed here
    _thread: threading.local = field(default_factory=threading.local)

    def note_start(self, trial: FrozenTrial) -> None:
        """Mark the trial's duration as unreliable if this thread's previous trial still runs.

        A thread that has two trials open is not training both, so either may be waiting.
        """
        last, self._thread.last = getattr(self._thread, "last", None), trial
        if last is None or (last := records.fresh(self.study, last)).state != TrialState.RUNNING:
            return
        if records.read_request(last) is None:  # A decoupled call is timed by itself.
            records.write_overlapping_trial(self.study, trial, last.number)
            self.proposer.builder.warn_once(
                "queued durations",
                f"Trial {trial.number} was asked for before trial {last.number} was told. The "
                'duration of such trials may include waiting, so cost="duration" leaves them out. '
                "Time the training yourself, store that with trial.set_user_attr, and pass "
                'cost=lambda trial: trial.user_attrs["seconds"].',
            )

    def note_distribution(self, name: str, distribution: BaseDistribution) -> None:
        if self.distributions.get(name, distribution) != distribution:
            self._varying.add(name)
        self.distributions[name] = distribution

    def listed_rows(self, trial: FrozenTrial) -> ListedRows | None:
        candidates = self.proposer.builder.candidates
        return ListedRows(candidates, self.study, trial) if candidates else None

    def search_space(self) -> dict[str, BaseDistribution]:
        """Return the distributions that the objective has suggested in this process, by name."""
        return _InferredSpace(sorted(self.distributions.copy().items()))

    def for_trial(self, trial: FrozenTrial, suggested: Distributions) -> Proposal | None:
        """Return the trial's proposal: cached, stored or newly chosen.

        It is ``None`` for a trial that began before anything was known of the search space, or
        whose row of the candidates the models cannot place yet.
        """
        with suppress(KeyError):
            return self._open[trial.number]
        stored = records.fresh(self.study, trial)
        if codes := records.read_proposal(stored):
            proposal = self.proposer.recall(self.study, trial, codes)
        elif (row := records.read_row(stored)) and row.params:
            proposal = None
        else:
            proposal = self.proposer.propose(self.study, trial, suggested, {})
        if proposal:
            proposal.request = records.read_request(stored)
        for number in list(self._open)[:-_MAX_CACHED_PROPOSALS]:
            self.close(number)
        self._open[trial.number] = proposal
        return proposal

    def close(self, number: int) -> None:
        self._open.pop(number, None)

    def all_values(self, trial: FrozenTrial, space: Distributions) -> Params:
        """Return the proposed values for ``sample_relative``, or none to serve them one at a time.

        Values returned here are final. That is safe if the search space is static, and necessary if
        ``space`` came from a caller that will not use ``sample_independent``.
        """
        is_inferred = isinstance(space, _InferredSpace) or all(
            self.distributions.get(name) == d for name, d in space.items()
        )
        proposal = self.for_trial(trial, {} if is_inferred else space)
        if proposal is None or (is_inferred and not proposal.history.structure.is_static):
            return {}
        fitting = [name for name, d in space.items() if proposal.fits(name, d)]
        proposal.served = {name: value_of(space[name], proposal.codes[name]) for name in fitting}
        if listed := self.listed_rows(trial):
            cells = listed.params()
            for name in proposal.served.keys() & listed.candidates.columns.keys():
                del proposal.served[name]
                with suppress(ValueError):  # It is raised again if the objective asks for it.
                    proposal.served[name] = cell_as_value(cells.get(name), space[name])
        return dict(proposal.served)

    def value(
        self,
        proposal: Proposal,
        trial: FrozenTrial,
        name: str,
        distribution: BaseDistribution,
        rng: Rng,
    ) -> Any:
        """Return the value of a parameter that ``proposal`` knows.

        The point is chosen again if the value does not fit ``distribution``, if known constraints
        were checked without it, or if it can only lead to a repeat of an earlier trial.
        """
        fits = proposal.fits(name, distribution)
        if not fits and proposal.has_same_form(name, distribution):
            self._note_unexpected_bounds(proposal, name)
        if not fits or (self.proposer.builder.known_constraints and name not in proposal.params):
            try:
                proposal = self._propose_again(proposal, trial, {name: distribution}, {})
            except NoAllowedPoint:
                if not trial.params:
                    raise
                raise dead_end(name) from None
        value = value_of(distribution, proposal.codes[name])
        if not proposal.leads_to_a_repeat(trial.params | {name: value}):
            return value
        others = _alternatives(distribution, proposal.codes[name], len(proposal.history.rows), rng)
        untried = (v for v in others if not proposal.leads_to_a_repeat(trial.params | {name: v}))
        for other in itertools.islice(untried, MAX_ATTEMPTS):
            with suppress(NoAllowedPoint):
                self._propose_again(proposal, trial, {name: distribution}, {name: other})
                return other
        return value

    def constrained_draw(
        self, trial: FrozenTrial, name: str, distribution: BaseDistribution, rng: Rng
    ) -> ConstrainedDraw:
        """Return a parameter that the trial's proposal does not cover, and what bears on it."""
        known, proposal = self.proposer.builder.known_constraints, self.for_trial(trial, {})
        assert known is not None
        cells = listed.params() if (listed := self.listed_rows(trial)) else {}
        expected = cells | (proposal.params if proposal else {})
        expected |= fixed_params(self.study, trial, {})
        settled = frozenset([*cells, *optuna_compat.unwrapped(self.study.sampler)[1]])
        return ConstrainedDraw(known, self.study, trial, name, distribution, expected, settled, rng)

    def _propose_again(
        self, old: Proposal, trial: FrozenTrial, suggested: Distributions, pinned: Params
    ) -> Proposal:
        """Replace the trial's proposal by a new one, which keeps the values already served."""
        served = {name: value for name, value in old.served.items() if name not in suggested}
        proposal = self.proposer.propose(self.study, trial, suggested, served | pinned)
        if proposal is None:  # The distribution has several values, so none of them is allowed.
            records.write_proposal(self.study, trial, old.codes)
            raise NoAllowedPoint(f"known_constraints allowed no point within {dict(suggested)}.")
        proposal.request, proposal.served = old.request, served
        self._open[trial.number] = proposal
        return proposal

    def _note_unexpected_bounds(self, proposal: Proposal, name: str) -> None:
        """Warn if the parameter's bounds change in a way that cannot be learned.

        A bound that no trial had shown yet, or an occasional edit of one, needs no warning. Nor
        does one that differs only from those of imported trials.
        """
        if name not in self._varying:
            return
        history, number = proposal.history, proposal.trial.number
        index = list(history.space.distributions).index(name)
        is_erratic = history.structure.has_unknown_rule(index)
        if proposal.was_structure_certain():
            last_edit = self._last_edit.get(name, -math.inf)
            is_erratic |= number - last_edit < _MIN_TRIALS_BETWEEN_EDITS
            self._last_edit[name] = number
        if is_erratic:
            reason = "its bounds were not as expected, so it was chosen again within them"
            self.proposer.warn_of_departure(history, name, reason)


def _alternatives(
    distribution: BaseDistribution, code: float, n_trials: int, rng: Rng
) -> Iterator[object]:
    """Yield other values of the parameter, to replace one that leads to a repeat.

    On a grid the nearest come first, and there are more than ``n_trials`` can have used up.
    """
    low, high, step = grid_of(distribution)
    if not step:
        yield from (random_value(distribution, rng) for _ in range(MAX_ATTEMPTS))
    elif isinstance(distribution, CategoricalDistribution):
        yield from (value_of(distribution, other) for other in rng.permutation(int(high) + 1))
    else:
        max_steps = min(n_trials + 1, math.ceil((high - low) / step))
        offsets = (sign * step * n for n in range(1, max_steps + 1) for sign in (1, -1))
        yield from dict.fromkeys(value_of(distribution, code + offset) for offset in offsets)
