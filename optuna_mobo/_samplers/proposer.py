"""Choose a trial's point: at random while starting up, then by the sampler's acquisition."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from optuna import Study
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._errors import NumericalError
from optuna_mobo._modelling.modeller import Modeller
from optuna_mobo._modelling.sources import Source, source_codes, starting_params
from optuna_mobo._samplers.batches import point_of_batch
from optuna_mobo._samplers.branches import neglected_branches
from optuna_mobo._samplers.proposal import Distributions, Proposal
from optuna_mobo._samplers.startup import quasi_random
from optuna_mobo._study import records
from optuna_mobo._study.history import History
from optuna_mobo._study.space import Params
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, Rng, own_torch_state

_MAX_ATTEMPTS = 4
_INDEPENDENT_DRAWS = 32
_PROBES = 64  # of a branch, to see that it has room


@dataclass(frozen=True)
class Proposer:
    acquire: Callable[[Problem, Proposal, int], Array]
    modeller: Modeller
    seed: int
    lock: AbstractContextManager
    n_startup_trials: int
    batch_size: int
    independent_sampler: BaseSampler | None
    sources: Sequence[Source]

    def rng(self, trial: FrozenTrial, *stream: int) -> Rng:
        """Workers that share a seed still differ, because their trials' numbers do."""
        return np.random.default_rng([self.seed, trial.number, *stream])

    def is_starting(self, history: History) -> bool:
        """Stopped trials count once one has finished, unless a broken constraint cut them short."""
        n_observed, needed = history.n_observed, self.n_startup_trials
        if 0 < n_observed < needed:
            n_observed += int((history.having(Status.STOPPED) & ~history.broke_a_constraint).sum())
        return n_observed < max(1, needed)

    def from_sources(self, trial: FrozenTrial, proposal: Proposal | None) -> Params:
        """What a source study suggests for the parameters that no trial has asked for yet."""
        starting = proposal is None or self.is_starting(proposal.history)
        return starting_params(self.sources, trial.number) if starting else {}

    def recall(self, study: Study, trial: FrozenTrial, codes: records.Codes) -> Proposal | None:
        proposal = Proposal.begin(study, trial, self.modeller, self.rng(trial, 0, 0), {}, {})
        return replace(proposal, codes=codes) if proposal else None

    def propose(
        self,
        study: Study,
        trial: FrozenTrial,
        given: Distributions,
        held: Params,
        choose: Callable[[Proposal], Array] | None = None,
    ) -> Proposal | None:
        """Choose a point and store it whole, so that other workers steer clear of it.

        Processes that choose at the same moment cannot see each other. Each looks again after
        storing, so at least one of them notices a collision, and chooses anew.
        """
        with self.lock, own_torch_state():
            for attempt in range(_MAX_ATTEMPTS):
                rng = self.rng(trial, 0, attempt)
                if (
                    proposal := Proposal.begin(study, trial, self.modeller, rng, given, held)
                ) is None:
                    return None
                proposal = self._steered(
                    replace(proposal, takes_from_batch=False) if attempt else proposal
                )
                try:
                    point = self.modeller.or_on_the_cpu(partial(choose or self._point, proposal))
                except (NumericalError, torch.linalg.LinAlgError) as error:
                    self.modeller.warn_of_trouble(error, "a quasi-random point")
                    point = quasi_random(proposal.region, self.seed, trial.number, rng)
                proposal.codes = proposal.codes_at(point)
                records.write_proposal(study, trial, proposal.codes)
                if not proposal.collides(point):
                    break
        assert proposal is not None
        for name in proposal.displaced[1]:
            self.warn_of_surprise(
                proposal.history, name, "it had another value, or was not asked for"
            )
        return proposal

    def warn_of_surprise(self, history: History, name: str, how: str) -> None:
        if not self.is_starting(history):
            self.modeller.warn_once(
                f"parameter {name}",
                f"A trial ended up elsewhere than proposed, because of parameter {name!r}: {how}. "
                "The models learn from what really ran, and repeats are avoided.",
            )

    def _steered(self, proposal: Proposal) -> Proposal:
        """The proposal held to a neglected branch, if one has a fine point left."""
        if self.is_starting(proposal.history):
            return proposal
        for codes in neglected_branches(proposal.history, proposal.trial.number):
            held = proposal.holding(codes)
            if (held.region.objection(held.region.domain.sample(_PROBES, proposal.rng)) == 0).any():
                return held
        return proposal

    def _point(self, proposal: Proposal) -> Array:
        if self.is_starting(proposal.history):
            return self._startup_point(proposal)

        def choose(size: int) -> Array:
            problem = self.modeller.problem(proposal.study, proposal.history, proposal.region)
            return self.acquire(problem, proposal, size)

        size = self.batch_size
        if size > 1 and proposal.takes_from_batch:
            codes = point_of_batch(
                proposal.study,
                proposal.trial,
                size,
                lambda: [proposal.codes_at(x) for x in choose(size)],
            )
            if (point := proposal.usable_point(codes)) is not None:
                return point
        return choose(1)[0]

    def _startup_point(self, proposal: Proposal) -> Array:
        sampler, space, domain = (
            self.independent_sampler,
            proposal.history.space,
            proposal.region.domain,
        )
        if params := starting_params(self.sources, proposal.trial.number):
            codes = source_codes(space.distributions, params)
            anywhere = domain.decode(domain.sample(1, proposal.rng))
            point = domain.snap(domain.encode(np.where(np.isnan(codes), anywhere, codes)))
            if proposal.region.objection(point)[0] == 0:
                return point[0]
        for _ in range(_INDEPENDENT_DRAWS if sampler else 0):
            assert sampler is not None
            params = {
                name: sampler.sample_independent(proposal.study, proposal.trial, name, distribution)
                for name, distribution in space.distributions.items()
            }
            point = domain.snap(domain.encode(space.table([params])))
            if proposal.region.objection(point)[0] == 0:
                return point[0]
        return quasi_random(proposal.region, self.seed, proposal.trial.number, proposal.rng)
