"""Choose a trial's point: at random while starting up, then by the sampler's acquisition."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import torch
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._errors import NumericalError
from optuna_mobo._samplers.batches import point_of_batch
from optuna_mobo._samplers.branches import neglected_branches
from optuna_mobo._samplers.plan import Plan
from optuna_mobo._samplers.startup import quasi_random
from optuna_mobo._samplers.turn import Turn
from optuna_mobo._study import records
from optuna_mobo._study.history import History
from optuna_mobo._study.space import Params
from optuna_mobo._study_model.modeller import Modeller
from optuna_mobo._study_model.sources import Source, source_codes, starting_params
from optuna_mobo._tensors import Array, Rng, own_torch_state

Distributions: TypeAlias = Mapping[str, BaseDistribution]

_MAX_ATTEMPTS = 4
_INDEPENDENT_DRAWS = 32
_PROBES = 64  # of a branch, to see that it has room


@dataclass(frozen=True)
class Planner:
    acquire: Callable[[Problem, Turn, int], Array]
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
            broke_one = (history.y[:, history.n_objectives :] > 0).any(axis=1)
            n_observed += int((history.stopped & ~broke_one).sum())
        return n_observed < max(1, needed)

    def from_sources(self, trial: FrozenTrial, plan: Plan | None) -> Params:
        """What a source study suggests for the parameters that no trial has asked for yet."""
        starting = plan is None or self.is_starting(plan.turn.history)
        return starting_params(self.sources, trial.number) if starting else {}

    def recall(self, study: Study, trial: FrozenTrial, codes: records.Codes) -> Plan | None:
        turn = Turn.read(study, trial, self.modeller, self.rng(trial, 0, 0), {}, {})
        return Plan(turn, codes) if turn else None

    def propose(
        self,
        study: Study,
        trial: FrozenTrial,
        given: Distributions,
        held: Params,
        choose: Callable[[Turn], Array] | None = None,
    ) -> Plan | None:
        """Choose a point and store it whole, so that other workers steer clear of it.

        Processes that choose at the same moment cannot see each other. Each looks again after
        storing, so at least one of them notices a collision, and chooses anew.
        """
        with self.lock, own_torch_state():
            for attempt in range(_MAX_ATTEMPTS):
                rng = self.rng(trial, 0, attempt)
                if (turn := Turn.read(study, trial, self.modeller, rng, given, held)) is None:
                    return None
                turn = self._steered(replace(turn, takes_from_batch=False) if attempt else turn)
                try:
                    point = self.modeller.or_on_the_cpu(partial(choose or self._point, turn))
                except (NumericalError, torch.linalg.LinAlgError) as error:
                    self.modeller.warn_of_trouble(error, "a quasi-random point")
                    point = quasi_random(turn.region, self.seed, trial.number, rng)
                plan = Plan(turn, turn.codes(point))
                records.write_proposal(study, trial, plan.codes)
                if not turn.collides(point):
                    break
        for name in plan.turn.displaced[1]:
            self.warn_of_surprise(plan.turn, name, "it had another value, or was not asked for")
        return plan

    def warn_of_surprise(self, turn: Turn, name: str, how: str) -> None:
        if not self.is_starting(turn.history):
            self.modeller.warn_once(
                f"parameter {name}",
                f"A trial ended up elsewhere than proposed, because of parameter {name!r}: {how}. "
                "The models learn from what really ran, and repeats are avoided.",
            )

    def _steered(self, turn: Turn) -> Turn:
        """The turn held to a neglected branch, if one has a fine point left."""
        if self.is_starting(turn.history):
            return turn
        for codes in neglected_branches(turn.history, turn.trial.number):
            held = turn.holding(codes)
            if (held.region.objection(held.region.domain.sample(_PROBES, turn.rng)) == 0).any():
                return held
        return turn

    def _point(self, turn: Turn) -> Array:
        if self.is_starting(turn.history):
            return self._startup_point(turn)

        def choose(size: int) -> Array:
            problem = self.modeller.problem(turn.study, turn.history, turn.region)
            return self.acquire(problem, turn, size)

        size = self.batch_size
        if size > 1 and turn.takes_from_batch:
            codes = point_of_batch(
                turn.study, turn.trial, size, lambda: [turn.codes(x) for x in choose(size)]
            )
            if (point := turn.usable_point(codes)) is not None:
                return point
        return choose(1)[0]

    def _startup_point(self, turn: Turn) -> Array:
        sampler, space, domain = self.independent_sampler, turn.history.space, turn.region.domain
        if params := starting_params(self.sources, turn.trial.number):
            codes = source_codes(space.distributions, params)
            anywhere = domain.decode(domain.sample(1, turn.rng))
            point = domain.snap(domain.encode(np.where(np.isnan(codes), anywhere, codes)))
            if turn.region.objection(point)[0] == 0:
                return point[0]
        for _ in range(_INDEPENDENT_DRAWS if sampler else 0):
            assert sampler is not None
            params = {
                name: sampler.sample_independent(turn.study, turn.trial, name, distribution)
                for name, distribution in space.distributions.items()
            }
            point = domain.snap(domain.encode(space.table([params])))
            if turn.region.objection(point)[0] == 0:
                return point[0]
        return quasi_random(turn.region, self.seed, turn.trial.number, turn.rng)
