"""Hand out a proposal's values, which Optuna asks for one at a time.

``sample_independent`` is the only place where a sampler sees the distribution that the objective
really asks for. So outside tidy studies every value is handed out there, and the rest of the point
is chosen anew whenever the proposal turns out not to fit.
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
from optuna_mobo._samplers.proposal import Distributions, Proposal
from optuna_mobo._samplers.proposer import Proposer
from optuna_mobo._study import records
from optuna_mobo._study.search_space import Params, grid_of, random_value, value_of
from optuna_mobo._tensors import Rng

_MAX_OPEN = 64
_MAX_DETOURS = 4
_BETWEEN_EDITS = 8  # trials; bounds that change sooner again are not being changed by hand


class _OwnSpace(dict[str, BaseDistribution]):
    """A search space that came from ``search_space``, and not from some other caller."""


@dataclass
class OpenProposals:
    """Those of one study's running trials. All of this can be read again from the storage."""

    study: Study
    proposer: Proposer
    asked: dict[str, BaseDistribution] = field(default_factory=dict)  # by this process's objective
    _open: dict[int, Proposal | None] = field(default_factory=dict)  # by trial number
    _edited: dict[str, int] = field(default_factory=dict)  # when bounds last changed unforeseeably
    _thread: threading.local = field(default_factory=threading.local)

    def note_start(self, trial: FrozenTrial) -> None:
        """A thread that has two trials open is not training both, so either may be waiting."""
        last, self._thread.last = getattr(self._thread, "last", None), trial
        if last is None or (last := records.fresh(self.study, last)).state != TrialState.RUNNING:
            return
        if records.read_request(last) is None:  # A decoupled call is timed by itself.
            records.write_asked_beside(self.study, trial, last.number)
            self.proposer.builder.warn_once(
                "queued durations",
                f"Trial {trial.number} was asked for before trial {last.number} was told. The "
                'duration of such trials may include waiting, so cost="duration" leaves them out. '
                "Time the training yourself, store that with trial.set_user_attr, and pass "
                'cost=lambda trial: trial.user_attrs["seconds"].',
            )

    def search_space(self) -> dict[str, BaseDistribution]:
        return _OwnSpace(sorted(self.asked.copy().items()))

    def of(self, trial: FrozenTrial, given: Distributions) -> Proposal | None:
        """``None`` for a trial that began before anything was known of the space."""
        with suppress(KeyError):
            return self._open[trial.number]
        stored = records.fresh(self.study, trial)
        if not (codes := records.read_proposal(stored)):
            proposal = self.proposer.propose(self.study, trial, given, {})
        else:
            proposal = self.proposer.recall(self.study, trial, codes)
        if proposal:
            proposal.request = records.read_request(stored)
        for number in list(self._open)[:-_MAX_OPEN]:
            self.close(number)
        self._open[trial.number] = proposal
        return proposal

    def close(self, number: int) -> None:
        self._open.pop(number, None)

    def all_values(self, trial: FrozenTrial, space: Distributions) -> Params:
        """The whole proposal at once, which is final, so only a tidy study gets it that way."""
        own = isinstance(space, _OwnSpace) or all(self.asked.get(n) == d for n, d in space.items())
        proposal = self.of(trial, {} if own else space)
        if proposal is None or (own and not proposal.history.structure.is_tidy):
            return {}
        fitting = [name for name, d in space.items() if proposal.fits(name, d)]
        proposal.served = {name: value_of(space[name], proposal.codes[name]) for name in fitting}
        return dict(proposal.served)

    def value(
        self, proposal: Proposal, trial: FrozenTrial, name: str, kind: BaseDistribution, rng: Rng
    ) -> Any:
        """The value of a parameter that ``proposal`` knows."""
        given = {name: kind}
        if not proposal.fits(name, kind):
            if proposal.has_form_of(name, kind):
                self._note_surprise(proposal, name)
            proposal = self._again(proposal, trial, given, {})
        value = value_of(kind, proposal.codes[name])
        if not proposal.leads_to_a_repeat(trial.params | {name: value}):
            return value
        others = _alternatives(kind, proposal.codes[name], len(proposal.history.rows), rng)
        fresh = (v for v in others if not proposal.leads_to_a_repeat(trial.params | {name: v}))
        for other in itertools.islice(fresh, _MAX_DETOURS):
            with suppress(NoAllowedPoint):
                self._again(proposal, trial, given, {name: other})
                return other
        return value

    def _again(
        self, old: Proposal, trial: FrozenTrial, given: Distributions, held: Params
    ) -> Proposal:
        served = {name: value for name, value in old.served.items() if name not in given}
        proposal = self.proposer.propose(self.study, trial, given, served | held)
        assert proposal is not None  # The given distribution has several values.
        proposal.request, proposal.served = old.request, served
        self._open[trial.number] = proposal
        return proposal

    def _note_surprise(self, proposal: Proposal, name: str) -> None:
        """A bound that no trial had shown, or an edit of it, is learned and needs no warning."""
        history = proposal.history
        puzzling = history.structure.is_puzzling(list(history.space.distributions).index(name))
        if proposal.was_sure():
            number = proposal.trial.number
            puzzling |= number - self._edited.get(name, -_BETWEEN_EDITS) < _BETWEEN_EDITS
            self._edited[name] = number
        if puzzling:
            how = "its bounds were not as expected, so it was chosen again within them"
            self.proposer.warn_of_surprise(history, name, how)


def _alternatives(kind: BaseDistribution, code: float, n_trials: int, rng: Rng) -> Iterator[object]:
    """Other values, the nearest first, and more of them than ``n_trials`` can have used up."""
    low, high, step = grid_of(kind)
    if not step:
        yield from (random_value(kind, rng) for _ in range(_MAX_DETOURS))
    elif isinstance(kind, CategoricalDistribution):
        yield from (value_of(kind, other) for other in rng.permutation(int(high) + 1))
    else:
        reach = min(n_trials + 1, math.ceil((high - low) / step))
        offsets = (sign * step * n for n in range(1, reach + 1) for sign in (1, -1))
        yield from dict.fromkeys(value_of(kind, code + offset) for offset in offsets)
