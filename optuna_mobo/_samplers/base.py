"""The whole Optuna protocol, for any acquisition."""

import abc
import copy
import threading
import zlib
from collections.abc import Callable, Sequence
from typing import Any, TypedDict

import numpy as np
import optuna
import torch
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo import _arguments
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._errors import NumericalError
from optuna_mobo._models.botorch_route import KernelFactory, user_kernel
from optuna_mobo._models.surrogate import Options
from optuna_mobo._samplers.batches import point_of_batch
from optuna_mobo._samplers.independent import allowed_value
from optuna_mobo._samplers.startup import quasi_random
from optuna_mobo._samplers.turn import Turn
from optuna_mobo._study import limits, records
from optuna_mobo._study.history import History
from optuna_mobo._study.known import KnownConstraints, as_numbers, excess
from optuna_mobo._study.space import Params, current_distributions, random_value, value_of
from optuna_mobo._study_model.modeller import Modeller
from optuna_mobo._tensors import Array, Rng, own_torch_state, resolve_device

ConstraintsFunc = Callable[[FrozenTrial], Sequence[float]]

_logger = optuna.logging.get_logger("optuna.mobo")
_MAX_ATTEMPTS = 4
_INDEPENDENT_DRAWS = 32


class CommonOptions(TypedDict, total=False):
    """The keywords that every sampler passes on to :class:`ModelBasedSampler`."""

    seed: int | None
    n_startup_trials: int
    independent_sampler: BaseSampler | None
    deterministic_objective: bool
    warn_independent_sampling: bool
    constraints_func: ConstraintsFunc | None
    known_constraints: KnownConstraints | None
    device: str | torch.device | None
    kernel: KernelFactory | None


class ModelBasedSampler(BaseSampler):
    """A subclass is its options plus :meth:`_choose`. ``docs/api.md`` describes the keywords."""

    _batch_size = 1

    def __init__(
        self,
        *,
        seed: int | None = None,
        n_startup_trials: int = 10,
        independent_sampler: BaseSampler | None = None,
        deterministic_objective: bool = False,
        warn_independent_sampling: bool = True,
        constraints_func: ConstraintsFunc | None = None,
        known_constraints: KnownConstraints | None = None,
        device: str | torch.device | None = None,
        kernel: KernelFactory | None = None,
    ) -> None:
        if not isinstance(independent_sampler, BaseSampler | None):
            raise TypeError(
                "independent_sampler must be an Optuna sampler, such as RandomSampler(), not "
                f"{independent_sampler!r}."
            )
        _arguments.one_of("deterministic_objective", deterministic_objective, False, True)
        _arguments.one_of("warn_independent_sampling", warn_independent_sampling, False, True)
        _arguments.function_or_none("constraints_func", constraints_func, "lambda trial: [0.0]")
        _arguments.function_or_none("known_constraints", known_constraints, "lambda p: [p['x']]")
        if kernel is not None and (isinstance(kernel, torch.nn.Module) or not callable(kernel)):
            user_kernel(kernel, 1)  # Raises; a function can only be judged on the real inputs.
        entropy = None if seed is None else _arguments.whole_number("seed", seed, 0)
        self._seed = int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
        self._n_startup_trials = _arguments.whole_number("n_startup_trials", n_startup_trials, 0)
        self._independent_sampler = independent_sampler
        self._warn_independent_sampling = warn_independent_sampling
        self._constraints_func = constraints_func
        options = Options(resolve_device(device), kernel, deterministic_objective)
        self._modeller = Modeller(options, known_constraints)
        self._lock = threading.RLock()

    @abc.abstractmethod
    def _choose(self, problem: Problem, turn: Turn, size: int) -> Array:
        """``size`` points ``(size, d)`` of ``problem.region``, using ``turn.rng`` alone."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def _rng(self, trial: FrozenTrial, *stream: int) -> Rng:
        """Workers that share a seed still differ, because their trials' numbers do."""
        return np.random.default_rng([self._seed, trial.number, *stream])

    def reseed_rng(self) -> None:
        if self._independent_sampler is not None:
            self._independent_sampler.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        if self._independent_sampler is not None:
            self._independent_sampler.before_trial(study, trial)

    def _check_study(self, study: Study) -> None:
        limits.check_limit(limits.OBJECTIVES, len(study.directions))

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        self._check_study(study)
        distributions = current_distributions(study.get_trials(deepcopy=False))
        return {name: d for name, d in distributions.items() if not d.single()}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> Params:
        if not search_space:
            return {}
        codes = records.read_proposal(records.fresh(study, trial))
        if codes is None:
            codes = self._propose(study, trial, search_space, self._point)
        return {name: value_of(d, codes[name]) for name, d in search_space.items() if name in codes}

    def _propose(
        self,
        study: Study,
        trial: FrozenTrial,
        search_space: dict[str, BaseDistribution],
        choose: Callable[[Turn], Array],
    ) -> records.Codes:
        """Choose a point and store it whole, so that other workers steer clear of it.

        Processes that choose at the same moment cannot see each other. Each looks again after
        storing, so at least one of them notices a collision, and chooses anew.
        """
        with self._lock, own_torch_state():
            for attempt in range(_MAX_ATTEMPTS):
                rng = self._rng(trial, 0, attempt)
                turn = Turn.read(study, trial, search_space, self._modeller, attempt, rng)
                try:
                    point = choose(turn)
                except (NumericalError, torch.linalg.LinAlgError) as error:
                    self._modeller.warn_once(error, "a quasi-random point")
                    point = quasi_random(turn.region, self._seed, trial.number, rng)
                codes = turn.codes(point)
                records.write_proposal(study, trial, codes)
                if not turn.collides(point):
                    break
        return codes

    def _is_starting(self, history: History) -> bool:
        return history.n_observed < max(1, self._n_startup_trials)

    def _point(self, turn: Turn) -> Array:
        if self._is_starting(turn.history):
            return self._startup_point(turn)

        def choose(size: int) -> Array:
            problem = self._modeller.problem(turn.study, turn.history, turn.region)
            return self._choose(problem, turn, size)

        size = self._batch_size
        if size > 1 and turn.attempt == 0 and not turn.is_partly_enqueued:
            codes = point_of_batch(
                turn.study, turn.trial, size, lambda: [turn.codes(x) for x in choose(size)]
            )
            if (point := turn.usable_point(codes)) is not None:
                return point
        return choose(1)[0]

    def _startup_point(self, turn: Turn) -> Array:
        sampler, space, domain = self._independent_sampler, turn.history.space, turn.region.domain
        for _ in range(_INDEPENDENT_DRAWS if sampler else 0):
            assert sampler is not None
            params = {
                name: sampler.sample_independent(turn.study, turn.trial, name, distribution)
                for name, distribution in space.distributions.items()
            }
            point = domain.snap(domain.encode(space.table([params])))
            if turn.region.objection(point)[0] == 0:
                return point[0]
        return quasi_random(turn.region, self._seed, turn.trial.number, turn.rng)

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """A parameter that is new, or whose bounds no longer hold the proposed value."""
        limits.check_limit(limits.PARAMETERS, len(trial.params) + 1)
        rng = self._rng(trial, 1, zlib.crc32(param_name.encode()))
        proposal = records.read_proposal(trial) or {}
        nearest = (
            [value_of(param_distribution, proposal[param_name])] if param_name in proposal else []
        )
        if proposal and not nearest:
            self._log_independent(study, trial, param_name)

        def draw() -> Any:
            if nearest:
                return nearest.pop()
            if self._independent_sampler is None:
                return random_value(param_distribution, rng)
            return self._independent_sampler.sample_independent(
                study, trial, param_name, param_distribution
            )

        if (known := self._modeller.known_constraints) is None:
            return draw()
        distributions = current_distributions(study.get_trials(deepcopy=False))
        others = {n: value_of(d, proposal[n]) for n, d in distributions.items() if n in proposal}
        others |= records.read_enqueued(trial) | trial.params
        return allowed_value(
            known, study, trial, others, (param_name, param_distribution), draw, rng
        )

    def _log_independent(self, study: Study, trial: FrozenTrial, name: str) -> None:
        complete = study.get_trials(deepcopy=False, states=[TrialState.COMPLETE])
        if self._warn_independent_sampling and len(complete) >= self._n_startup_trials:
            _logger.warning(
                f"Parameter {name!r} of trial {trial.number} is sampled independently, because no "
                "earlier trial asked for it. It is modelled from the next trial on. Pass "
                "warn_independent_sampling=False to silence this."
            )

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        if state == TrialState.COMPLETE:
            if self._constraints_func is not None:
                finished = copy.copy(trial)
                finished.values = values
                numbers = as_numbers(self._constraints_func(finished), "constraints_func")
                records.write_constraint_list(study, trial, numbers)
            self._check_known_constraints(trial)
        if self._independent_sampler is not None:
            self._independent_sampler.after_trial(study, trial, state, values)

    def _check_known_constraints(self, trial: FrozenTrial) -> None:
        """While choosing, a missing name may be a parameter still to come. Now it is a mistake."""
        try:
            if (known := self._modeller.known_constraints) is not None:
                excess(known, dict(trial.params))
        except KeyError as error:
            raise ValueError(
                f"known_constraints reads {error}, but trial {trial.number} has only "
                f"{list(trial.params)}. Correct the name, or use params.get for a parameter that "
                "only some trials have."
            ) from error
