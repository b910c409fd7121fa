"""Choose a trial's point: without a model during start-up, then by the sampler's acquisition."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import torch
from optuna import Study
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._domain.region import NoAllowedPoint
from optuna_mobo._errors import NumericalError
from optuna_mobo._learning_curves.forecasts import with_forecasts
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo._problem_builder.listed_search import has_new_point
from optuna_mobo._problem_builder.sources import source_codes, starting_params
from optuna_mobo._samplers import startup
from optuna_mobo._samplers.batches import point_of_batch
from optuna_mobo._samplers.branches import neglected_branches
from optuna_mobo._samplers.listed_rows import ListedRows
from optuna_mobo._samplers.proposal import Distributions, Proposal, fixed_params
from optuna_mobo._study import records
from optuna_mobo._study.history import History
from optuna_mobo._study.search_space import Params
from optuna_mobo._study.shortlists import is_taken
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, Rng, isolated_torch_state

Choose: TypeAlias = Callable[[Proposal], Array]

MAX_ATTEMPTS = 4  # at finding a point that no other trial has taken; a guess


@dataclass(frozen=True)
class Proposer:
    """The steps in choosing a point that all samplers share. ``acquire`` is their ``_choose``."""

    acquire: Callable[[Problem, Proposal, int], Array]
    builder: ProblemBuilder
    seed: int
    lock: AbstractContextManager
    n_startup_trials: int | None
    batch_size: int
    independent_sampler: BaseSampler | None
    needs_autograd: bool

    def rng(self, trial: FrozenTrial, *stream: int) -> Rng:
        """Return the generator for one ``stream`` of the trial's random numbers.

        Workers that share a seed still differ, because their trials' numbers do.
        """
        return np.random.default_rng([self.seed, trial.number, *stream])

    def _n_startup(self, history: History) -> int:
        if self.n_startup_trials is not None:
            return self.n_startup_trials
        return startup.n_startup_trials(history)

    def is_starting(self, history: History) -> bool:
        """Return whether the study is still in its start-up, with too few results to model.

        Stopped trials count once their final values can be forecast.
        """
        n_observed, needed = history.n_observed, self._n_startup(history)
        if 0 < n_observed < needed:
            n_observed = with_forecasts(history).n_observed
        return n_observed < max(1, needed)

    def source_params(self, study: Study, trial: FrozenTrial, proposal: Proposal | None) -> Params:
        """Return a source study's parameters for this trial to start from, or an empty dict."""
        if not (sources := [model.source for model in self.builder.sources]):
            return {}
        n_sampled = sum(
            other.number < trial.number and _was_sampled(other)
            for other in study.get_trials(deepcopy=False)
        )
        starting = n_sampled == 0 or proposal is None or self.is_starting(proposal.history)
        return starting_params(sources, n_sampled) if starting else {}

    def recall(self, study: Study, trial: FrozenTrial, codes: records.Codes) -> Proposal | None:
        """Return the proposal for ``codes`` that were already stored for this trial."""
        proposal = Proposal.begin(study, trial, self.builder, self.rng(trial, 0, 0), {}, {})
        return replace(proposal, codes=codes) if proposal else None

    def propose(
        self,
        study: Study,
        trial: FrozenTrial,
        distributions: Distributions,
        pinned: Params,
        choose: Choose | None = None,
    ) -> Proposal | None:
        """Choose the trial's point, store all of it so that other workers avoid it, and return it.

        See ``Proposal.begin`` for ``distributions``, ``pinned`` and a result of ``None``.
        ``choose`` replaces the usual choice of the point.

        Processes that choose at the same moment cannot see each other. Each reads the storage again
        after writing, so at least one of them notices a collision and chooses again.
        """
        with self.lock, isolated_torch_state():
            for attempt in range(MAX_ATTEMPTS):
                rng = self.rng(trial, 0, attempt)
                proposal = Proposal.begin(study, trial, self.builder, rng, distributions, pinned)
                if proposal and attempt > 0:
                    proposal.takes_from_batch = False
                if candidates := self.builder.candidates:
                    listed = ListedRows(candidates, study, trial)
                    fixed = fixed_params(study, trial, pinned)
                    proposal, collides = self._propose_row(listed, proposal, fixed, rng, choose)
                else:
                    proposal, collides = self._propose_point(study, trial, proposal, choose)
                if not collides:
                    break
        if proposal is None:
            return None
        for name in proposal.displaced[1]:
            reason = "it had another value, or was not suggested"
            self.warn_of_departure(proposal.history, name, reason)
        return proposal

    def _propose_point(
        self, study: Study, trial: FrozenTrial, proposal: Proposal | None, choose: Choose | None
    ) -> tuple[Proposal | None, bool]:
        """Choose and store a point. Return its proposal, and whether it collides with another."""
        if proposal:
            try:
                proposal, point = self._completed(proposal, choose)
            except NoAllowedPoint:
                if proposal.history.having(Status.COMPLETE).any():
                    raise
                proposal = None  # Parameters that are still unknown may meet the constraints.
        records.write_proposal(study, trial, proposal.codes if proposal else {})
        return proposal, proposal is not None and proposal.collides(point)

    def _propose_row(
        self,
        listed: ListedRows,
        proposal: Proposal | None,
        fixed: Params,
        rng: Rng,
        choose: Choose | None,
    ) -> tuple[Proposal | None, bool]:
        """Choose and store a row of the candidates, as ``_propose_point`` does a point.

        There is no proposal if the row is one that the models cannot place yet.
        """
        study, trial, known = listed.study, listed.trial, self.builder.known_constraints
        first = self.source_params(study, trial, proposal)
        familiar, unfamiliar = listed.split(proposal.history if proposal else None, fixed)
        if proposal and (names := listed.unasked_columns(proposal.history)):
            self.builder.warn_once(
                "unasked columns",
                f"candidates has values for {names}, which no trial has asked for. Until one does, "
                "rows are drawn at random. If that is no parameter, drop or rename the column.",
            )
        proposal, taken, row = proposal if len(familiar) else None, listed.taken(), None
        if proposal:
            proposal.restrict_to(familiar)
        if proposal is None or _should_try_unfamiliar(proposal, taken[unfamiliar]):
            row = listed.draw(unfamiliar[~taken[unfamiliar]], known, fixed, first, rng)
        if row is not None:
            proposal = None
        elif proposal is None:
            row = listed.draw_any(known, fixed, rng)
            self._warn_of_repeat()
        else:
            taken = is_taken(listed.candidates, proposal.history.trials)
            proposal, point = self._completed(proposal, choose)
            row = proposal.row_at(point)
        listed.claim(row, fixed)
        records.write_proposal(study, trial, proposal.codes if proposal else {})
        was_just_taken = not taken[row] and listed.taken()[row]
        return proposal, was_just_taken or (proposal is not None and proposal.collides(point))

    def _completed(self, proposal: Proposal, choose: Choose | None) -> tuple[Proposal, Array]:
        """Return the proposal with its codes, and its point."""
        proposal = self._restricted_to_neglected_branch(proposal)
        try:
            point = self.builder.with_cpu_fallback(partial(choose or self._point, proposal))
        except (NumericalError, torch.linalg.LinAlgError) as error:
            self.builder.warn_of_numerical_error(error, "a quasi-random point")
            number = proposal.trial.number
            point = startup.quasi_random(proposal.region, self.seed, number, proposal.rng)
        proposal.codes = proposal.codes_at(point)
        is_restricted = self.builder.candidates or self.builder.known_constraints
        # A decoupled call may well be at a point where another black box has been called.
        if is_restricted and choose is None and proposal.repeats(point):
            self._warn_of_repeat()
        return proposal, point

    def _warn_of_repeat(self) -> None:
        if self.builder.candidates:
            message = (
                "Every allowed row of candidates has been tried or is running (given any fixed "
                "parameters). Further trials repeat the rows that are most worth measuring again, "
                "which helps only if results are noisy. Add rows, or stop the study."
            )
        else:
            message = (
                "No untried point that known_constraints allows was found, so trials now repeat "
                "earlier ones. If the allowed settings are a list, pass it as candidates instead."
            )
        self.builder.warn_once("repeats", message)

    def warn_of_departure(self, history: History, name: str, reason: str) -> None:
        """Warn, once and after start-up, that a parameter did not get its proposed value."""
        if not self.is_starting(history):
            self.builder.warn_once(
                f"parameter {name}",
                f"A trial did not run as the sampler proposed, because of parameter {name!r}: "
                f"{reason}. The models learn from what really ran, and repeats are avoided.",
            )

    def _restricted_to_neglected_branch(self, proposal: Proposal) -> Proposal:
        """Return the proposal restricted to a neglected branch, or unchanged if there is none.

        The branch must have a point without a penalty: allowed, untried and unlikely to fail.
        """
        if self.is_starting(proposal.history):
            return proposal
        for codes in neglected_branches(proposal.history, proposal.trial.number):
            if (branch := proposal.within_branch(codes)) is None:
                continue
            candidates = branch.region.domain.sample(startup.N_RANDOM_CANDIDATES, proposal.rng)
            if (branch.region.penalty(candidates) == 0).any():
                return branch
        return proposal

    def _point(self, proposal: Proposal) -> Array:
        """Return a source study's point, a start-up point, or the acquisition function's choice."""
        if (point := self._source_point(proposal)) is not None:
            return point
        if self.is_starting(proposal.history):
            return self._startup_point(proposal)

        def choose(size: int) -> Array:
            # The tensors are so small that autograd's bookkeeping takes a sixth of the time.
            with torch.inference_mode(not self.needs_autograd), torch.no_grad():
                problem = self.builder.problem(proposal.study, proposal.history, proposal.region)
                return self.acquire(problem, proposal, size)

        def choose_batch() -> list[records.Codes]:
            return [proposal.codes_at(x) for x in choose(self.batch_size)]

        if self.batch_size > 1 and proposal.takes_from_batch:
            codes = point_of_batch(proposal.study, proposal.trial, self.batch_size, choose_batch)
            if (point := proposal.usable_point(codes)) is not None:
                return point
        return choose(1)[0]

    def _source_point(self, proposal: Proposal) -> Array | None:
        """Return a source study's point if one is due and allowed. Missing values are random."""
        if not (params := self.source_params(proposal.study, proposal.trial, proposal)):
            return None
        domain = proposal.region.domain
        codes = source_codes(proposal.history.space.distributions, params)
        random_codes = domain.decode(domain.sample(1, proposal.rng))
        point = domain.snap(domain.encode(np.where(np.isnan(codes), random_codes, codes)))
        return point[0] if proposal.region.penalty(point)[0] == 0 else None

    def _startup_point(self, proposal: Proposal, max_independent_draws: int = 32) -> Array:
        """Return an allowed point that is chosen without a model of the objectives.

        It avoids the region where trials fail if source studies can show that region, or if
        failures have prolonged the start-up.
        """
        sampler, history, region = self.independent_sampler, proposal.history, proposal.region
        n_ended = (~history.having(Status.RUNNING)).sum()
        if self.builder.sources or n_ended >= self._n_startup(history):
            region = self.builder.avoiding_failures(with_forecasts(history), region)
        if sampler:
            for _ in range(max_independent_draws):
                params = {
                    name: sampler.sample_independent(proposal.study, proposal.trial, name, d)
                    for name, d in history.space.distributions.items()
                }
                point = region.domain.snap(region.domain.encode(history.space.table([params])))
                if region.penalty(point)[0] == 0:
                    return point[0]
        # Sobol points would spread over the ranges, of which a list may cover only a corner.
        if self.builder.candidates or (self.builder.cost is not None and n_ended > 1):
            predict_cost = self.builder.cost_predictor(history)
            return startup.cheap_and_novel(region, predict_cost, proposal.rng)
        return startup.quasi_random(region, self.seed, proposal.trial.number, proposal.rng)


def _should_try_unfamiliar(proposal: Proposal, was_tried: Array) -> bool:
    """Return whether an unfamiliar row, of which some ``was_tried``, goes before the familiar ones.

    One stays unfamiliar if its trial ends before it asks for the new value. A branch that always
    crashes must not take every trial, so each such row doubles the study's length until the next.
    """
    if was_tried.all() or proposal.is_awaited:
        return False
    is_due = was_tried.sum() <= np.log2(proposal.trial.number + 1)
    return is_due or not has_new_point(proposal.builder, proposal.history, proposal.fixed)


def _was_sampled(trial: FrozenTrial) -> bool:
    """Return whether one of our samplers chooses or chose the trial's point, and not the user."""
    proposed = trial.state == TrialState.RUNNING or records.read_proposal(trial) is not None
    return proposed and not records.read_enqueued(trial)
