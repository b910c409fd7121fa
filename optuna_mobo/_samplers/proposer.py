"""Choose a trial's point: at random while starting up, then by the sampler's acquisition."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch
from optuna import Study
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._errors import NumericalError
from optuna_mobo._learning_curves.forecasts import with_forecasts
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo._problem_builder.sources import source_codes, starting_params
from optuna_mobo._samplers.batches import point_of_batch
from optuna_mobo._samplers.branches import neglected_branches
from optuna_mobo._samplers.proposal import Distributions, Proposal
from optuna_mobo._samplers.startup import cheap_and_novel, n_startup_trials, quasi_random
from optuna_mobo._study import records
from optuna_mobo._study.history import History
from optuna_mobo._study.search_space import Params
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, Rng, own_torch_state

_MAX_ATTEMPTS = 4
_INDEPENDENT_DRAWS = 32
_PROBES = 64  # of a branch, to see that it has room


@dataclass(frozen=True)
class Proposer:
    acquire: Callable[[Problem, Proposal, int], Array]
    builder: ProblemBuilder
    seed: int
    lock: AbstractContextManager
    n_startup_trials: int | None
    batch_size: int
    independent_sampler: BaseSampler | None
    needs_autograd: bool

    def rng(self, trial: FrozenTrial, *stream: int) -> Rng:
        """Workers that share a seed still differ, because their trials' numbers do."""
        return np.random.default_rng([self.seed, trial.number, *stream])

    def _n_startup(self, history: History) -> int:
        if self.n_startup_trials is not None:
            return self.n_startup_trials
        return n_startup_trials(history)

    def is_starting(self, history: History) -> bool:
        """Stopped trials count once one has finished, unless a broken constraint cut them short."""
        n_observed, needed = history.n_observed, self._n_startup(history)
        if 0 < n_observed < needed:
            n_observed += int((history.having(Status.STOPPED) & ~history.broke_a_constraint).sum())
        return n_observed < max(1, needed)

    def from_sources(self, study: Study, trial: FrozenTrial, proposal: Proposal | None) -> Params:
        """A source study's point to start from, if it is this trial's turn for one."""
        if not (sources := [model.source for model in self.builder.sources]):
            return {}
        n_chosen = sum(
            other.number < trial.number and _is_chosen(other)
            for other in study.get_trials(deepcopy=False)
        )
        starting = n_chosen == 0 or proposal is None or self.is_starting(proposal.history)
        return starting_params(sources, n_chosen) if starting else {}

    def recall(self, study: Study, trial: FrozenTrial, codes: records.Codes) -> Proposal | None:
        proposal = Proposal.begin(study, trial, self.builder, self.rng(trial, 0, 0), {}, {})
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
                    proposal := Proposal.begin(study, trial, self.builder, rng, given, held)
                ) is None:
                    records.write_proposal(study, trial, {})
                    return None
                proposal = self._steered(
                    replace(proposal, takes_from_batch=False) if attempt else proposal
                )
                try:
                    point = self.builder.with_cpu_fallback(partial(choose or self._point, proposal))
                except (NumericalError, torch.linalg.LinAlgError) as error:
                    self.builder.warn_of_numerical_error(error, "a quasi-random point")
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
            self.builder.warn_once(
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
            if (held.region.penalty(held.region.domain.sample(_PROBES, proposal.rng)) == 0).any():
                return held
        return proposal

    def _point(self, proposal: Proposal) -> Array:
        if (point := self._source_point(proposal)) is not None:
            return point
        if self.is_starting(proposal.history):
            return self._startup_point(proposal)

        def choose(size: int) -> Array:
            # The tensors are so small that keeping track of them takes a sixth of the time.
            with torch.inference_mode(not self.needs_autograd), torch.no_grad():
                problem = self.builder.problem(proposal.study, proposal.history, proposal.region)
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

    def _source_point(self, proposal: Proposal) -> Array | None:
        if not (params := self.from_sources(proposal.study, proposal.trial, proposal)):
            return None
        domain = proposal.region.domain
        codes = source_codes(proposal.history.space.distributions, params)
        anywhere = domain.decode(domain.sample(1, proposal.rng))
        point = domain.snap(domain.encode(np.where(np.isnan(codes), anywhere, codes)))
        return point[0] if proposal.region.penalty(point)[0] == 0 else None

    def _startup_point(self, proposal: Proposal) -> Array:
        sampler, space = self.independent_sampler, proposal.history.space
        region, domain = proposal.region, proposal.region.domain
        n_over = (~proposal.history.having(Status.RUNNING)).sum()
        # Failures may have drawn the start-up out.
        if self.builder.sources or n_over >= self._n_startup(proposal.history):
            region = self.builder.avoiding_failures(with_forecasts(proposal.history), region)
        for _ in range(_INDEPENDENT_DRAWS if sampler else 0):
            assert sampler is not None
            params = {
                name: sampler.sample_independent(proposal.study, proposal.trial, name, distribution)
                for name, distribution in space.distributions.items()
            }
            point = domain.snap(domain.encode(space.table([params])))
            if region.penalty(point)[0] == 0:
                return point[0]
        if self.builder.cost is not None and n_over > 1:
            return cheap_and_novel(
                region, self.builder.cost_predictor(proposal.history), proposal.rng
            )
        return quasi_random(region, self.seed, proposal.trial.number, proposal.rng)


def _is_chosen(trial: FrozenTrial) -> bool:
    """By one of our samplers, now or before, and not queued or added by the user."""
    proposed = trial.state == TrialState.RUNNING or records.read_proposal(trial) is not None
    return proposed and not records.read_enqueued(trial)
