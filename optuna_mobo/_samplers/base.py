"""Optuna's sampler protocol, implemented once for every acquisition function."""

import abc
import copy
import threading
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias, TypedDict

import numpy as np
import optuna
import torch
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo import _arguments
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._models.kernels import KernelFactory
from optuna_mobo._problem_builder import builder, sources
from optuna_mobo._problem_builder.source_models import source_models
from optuna_mobo._samplers import keywords, pickles
from optuna_mobo._samplers.proposal import Proposal
from optuna_mobo._samplers.proposer import Proposer
from optuna_mobo._samplers.serving import OpenProposals
from optuna_mobo._samplers.startup import mid_range_value
from optuna_mobo._study import costs, limits, optuna_compat, records, timing
from optuna_mobo._study.candidates import read_candidates
from optuna_mobo._study.known_constraints import KnownConstraints, as_numbers, excess
from optuna_mobo._study.observed import signs_of
from optuna_mobo._study.report_log import close_log
from optuna_mobo._study.search_space import Params, random_value, value_of
from optuna_mobo._study.standard_errors import check_standard_errors
from optuna_mobo._tensors import Array, check_device

if TYPE_CHECKING:
    import pandas

ConstraintsFunc = Callable[[FrozenTrial], Sequence[float]]
Candidates: TypeAlias = "Sequence[Mapping[str, Any]] | pandas.DataFrame"

_logger = optuna.logging.get_logger("optuna.mobo")


class CommonOptions(TypedDict, total=False):
    """The keywords that every sampler passes on to :class:`ModelBasedSampler`."""

    seed: int | None
    cost: costs.Cost | None
    reference_point: Sequence[float | None] | None
    n_startup_trials: int | None
    independent_sampler: BaseSampler | None
    deterministic_objective: bool
    warn_independent_sampling: bool
    constraints_func: ConstraintsFunc | None
    known_constraints: KnownConstraints | None
    candidates: "Candidates | None"
    device: str | torch.device | None
    kernel: KernelFactory | None
    source_studies: Sequence[Study] | None


class ModelBasedSampler(BaseSampler, builder.HasProblemBuilder):
    """The base of all samplers. A subclass adds to ``_arguments`` and implements :meth:`_choose`.

    Args:
        seed: Makes a sequential study repeatable. Workers may share one.
        cost: ``"duration"`` seeks the best front for the time that trials take, which no seed can
            repeat. A function from a finished trial to a positive number does so for any other
            cost. ``None`` counts trials.
        reference_point: For each objective, in its own units, the worst value that is still of
            interest. Stopping, ``recommend`` and progress follow it too. It is inferred by default,
            and so is any entry that is ``None``.
        n_startup_trials: Trials with values before the models are used. By default half the number
            of parameters, kept between 5 and 10. Running trials count towards that default.
        independent_sampler: Draws the start-up points instead, and any parameter that no trial
            has suggested yet.
        deterministic_objective: Fix the noise at nearly zero, instead of learning it.
        warn_independent_sampling: Log a parameter that first appears after the start-up.
        constraints_func: Optuna's older form of constraints: from a finished trial to numbers,
            each zero or less if it is feasible.
        known_constraints: A cheap function from parameters to numbers. No suggestion makes any
            of them positive.
        candidates: A list of parameter dicts, or a DataFrame. Only these settings are suggested or
            recommended. Parameters that the list does not name are searched as usual.
        device: A torch device. ``None`` uses CUDA, if there is one, for large models, and the CPU
            otherwise.
        kernel: A function from the number of model inputs to a GPyTorch kernel. The default is
            Matérn 5/2 with one length scale per input.
        source_studies: Earlier studies of a related task, to learn from. They need the same
            objectives and directions, and are read once, now.
    """

    def __init__(
        self,
        *,
        seed: int | None = None,
        cost: costs.Cost | None = None,
        reference_point: Sequence[float | None] | None = None,
        n_startup_trials: int | None = None,
        independent_sampler: BaseSampler | None = None,
        deterministic_objective: bool = False,
        warn_independent_sampling: bool = True,
        constraints_func: ConstraintsFunc | None = None,
        known_constraints: KnownConstraints | None = None,
        candidates: "Candidates | None" = None,
        device: str | torch.device | None = None,
        kernel: KernelFactory | None = None,
        source_studies: Sequence[Study] | None = None,
    ) -> None:
        if not isinstance(independent_sampler, BaseSampler | None):
            raise TypeError(
                "independent_sampler must be an Optuna sampler, such as RandomSampler(), not "
                f"{independent_sampler!r}."
            )
        deterministic = _arguments.flag("deterministic_objective", deterministic_objective)
        warns = _arguments.flag("warn_independent_sampling", warn_independent_sampling)
        _arguments.function_or_none("constraints_func", constraints_func, "lambda trial: [0.0]")
        _arguments.function_or_none("known_constraints", known_constraints, "lambda p: [p['x']]")
        if kernel is not None and (isinstance(kernel, torch.nn.Module) or not callable(kernel)):
            raise TypeError(
                "kernel must be a function from the number of inputs to a GPyTorch kernel, such as "
                f"kernel=lambda d: gpytorch.kernels.RBFKernel(ard_num_dims=d), not {kernel!r}."
            )
        if device is not None:
            check_device(device)
        seed = None if seed is None else _arguments.whole_number("seed", seed, 0)
        if n_startup_trials is not None:
            n_startup_trials = _arguments.whole_number("n_startup_trials", n_startup_trials, 0)
        self._arguments: dict[str, Any] = {
            "seed": seed,
            "cost": costs.checked(cost),
            "reference_point": _arguments.point_or_none("reference_point", reference_point),
            "n_startup_trials": n_startup_trials,
            "independent_sampler": independent_sampler,
            "deterministic_objective": deterministic,
            "warn_independent_sampling": warns,
            "constraints_func": constraints_func,
            "known_constraints": known_constraints,
            "candidates": read_candidates(candidates),
            "device": None if device is None else str(torch.device(device)),
            "kernel": kernel,
            "source_studies": sources.read_sources(source_studies),
        }
        self._init_state(int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]), None)

    def _init_state(self, entropy: int, last_fit: builder.LastFit | None) -> None:
        """Set what is not an argument, after construction or unpickling."""
        self._seed, self._lock, self._unpickled_fit = entropy, threading.RLock(), last_fit
        self._proposals: OpenProposals | None = None

    @cached_property
    def _builder(self) -> builder.ProblemBuilder:
        arguments = self._arguments
        return builder.ProblemBuilder(
            arguments["device"],
            arguments["kernel"],
            arguments["deterministic_objective"],
            arguments["known_constraints"],
            source_models(self._sources),
            arguments["cost"],
            arguments["reference_point"],
            last_fit=self._unpickled_fit,
            candidates=arguments["candidates"],
        )

    @property
    def _independent_sampler(self) -> BaseSampler | None:
        return self._arguments["independent_sampler"]

    @property
    def _needs_autograd(self) -> bool:
        return self._arguments["kernel"] is not None

    @property
    def _sources(self) -> list[sources.Source]:
        return self._arguments["source_studies"] or []

    @abc.abstractmethod
    def _choose(self, problem: Problem, proposal: Proposal, size: int) -> Array:
        """Return ``size`` points ``(size, d)`` of ``problem.region`` to evaluate next.

        All randomness must come from ``proposal.rng``.
        """

    def __getstate__(self) -> pickles.State:
        """Return the arguments, the last hyperparameters, and any attributes a subclass added."""
        internal = ("_arguments", "_seed", "_lock", "_builder", "_unpickled_fit", "_proposals")
        return {
            "format": pickles.FORMAT,
            "arguments": pickles.plain_arguments(self._arguments),
            "entropy": self._seed,
            "fit": pickles.plain_fit(self._builder.last_fit),
            "attributes": {n: v for n, v in vars(self).items() if n not in internal},
        }

    def __setstate__(self, state: pickles.State) -> None:
        state = pickles.upgraded(state)
        vars(self).update(state["attributes"])
        self._arguments = keywords.defaults(type(self)) | pickles.restored_arguments(state)
        self._init_state(state["entropy"], pickles.restored_fit(state["fit"]))

    @property
    def _proposer(self) -> Proposer:
        return Proposer(
            self._choose,
            self._builder,
            self._seed,
            self._lock,
            self._arguments["n_startup_trials"],
            self._arguments.get("batch_size", 1),
            self._independent_sampler,
            self._needs_autograd,
        )

    def reseed_rng(self) -> None:
        if self._independent_sampler is not None:
            self._independent_sampler.reseed_rng()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        records.take_over_queued_lists(study, trial)
        point = self._arguments["reference_point"]
        if point is not None and len(point) == len(study.directions):
            records.write_reference_point(study, trial, point)
        if self._arguments["cost"] == "duration":
            timing.start_clock(optuna_compat.whole_study(study), trial)
            self._proposals_of(study).note_start(trial)
        if self._independent_sampler is not None:
            self._independent_sampler.before_trial(study, trial)

    def _check_study(self, study: Study) -> None:
        """Raise if the study's objectives do not match the limits or this sampler's arguments."""
        limits.check_limit(limits.OBJECTIVES, len(study.directions))
        builder.minimised(self._arguments["reference_point"], signs_of(study))  # Checks its length.
        if self._sources:
            sources.check_sources(self._sources, sources.directions_of(study), study.metric_names)

    def _proposals_of(self, study: Study) -> OpenProposals:
        study = optuna_compat.whole_study(study)
        if (proposals := self._proposals) is None or proposals.study is not study:
            self._proposals = proposals = OpenProposals(study, self._proposer)
        return proposals

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """Return the distributions that the objective has suggested in this process.

        The stored distributions may differ from these, after ``add_trials`` or with tuples as
        choices, and Optuna would then raise.
        """
        self._check_study(optuna_compat.whole_study(study))
        return self._proposals_of(study).search_space()

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> Params:
        return self._proposals_of(study).all_values(trial, search_space) if search_space else {}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """Return the parameter's value in the trial's joint proposal.

        Only a parameter that the proposal does not cover is really sampled independently.
        """
        limits.check_limit(limits.PARAMETERS, len(trial.params) + 1)
        proposals = self._proposals_of(study)
        rng = proposals.proposer.rng(trial, 1, zlib.crc32(param_name.encode()))
        study, proposal = proposals.study, proposals.for_trial(trial, {})
        listed = proposals.listed_rows(trial)
        parameter = trial, param_name, param_distribution, rng
        if not param_distribution.single():
            proposals.note_distribution(param_name, param_distribution)
        if listed and param_name in listed.candidates.columns:
            value = listed.value(param_name, param_distribution)
            if self._builder.known_constraints and not (proposal and param_name in proposal.params):
                proposals.constrained_draw(*parameter).check_listed(value)
            return value
        if proposal and proposal.knows(param_name) and not param_distribution.single():
            return proposals.value(proposal, *parameter)
        if proposal and not proposals.proposer.is_starting(proposal.history):
            self._log_independent(trial, param_name)
        source_params = proposals.proposer.source_params(study, trial, proposal)
        codes = sources.source_codes({param_name: param_distribution}, source_params)
        source_values = [value_of(param_distribution, code) for code in codes[~np.isnan(codes)]]

        def draw() -> Any:
            if source_values:
                return source_values.pop()
            if self._independent_sampler is None:
                if trial.number == 0 and self._arguments["cost"] is not None:
                    return mid_range_value(param_distribution, rng)
                return random_value(param_distribution, rng)
            return self._independent_sampler.sample_independent(
                study, trial, param_name, param_distribution
            )

        if self._builder.known_constraints is None:
            return draw()
        return proposals.constrained_draw(*parameter).allowed_value(draw)

    def _log_independent(self, trial: FrozenTrial, name: str) -> None:
        if self._arguments["warn_independent_sampling"]:
            _logger.warning(
                f"Parameter {name!r} of trial {trial.number} is sampled independently, because no "
                "earlier trial suggested it. It is modelled from the next trial on. Pass "
                "warn_independent_sampling=False to silence this."
            )

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        self._proposals_of(study).close(trial.number)
        close_log(optuna_compat.whole_study(study), trial.number)
        timing.stop_clock(optuna_compat.whole_study(study), trial)
        if state == TrialState.COMPLETE:
            self._store_constraints(study, trial, values)
            self._check_known_constraints(trial)
            costs.check_cost(self._arguments["cost"], trial, values)
            check_standard_errors(optuna_compat.whole_study(study), trial)
        elif state == TrialState.PRUNED:
            # constraints_func may read what a pruned trial lacks. Its bugs show on complete trials.
            with suppress(Exception):
                self._store_constraints(study, trial, values)
        if self._independent_sampler is not None:
            self._independent_sampler.after_trial(study, trial, state, values)
        if listed := self._proposals_of(study).listed_rows(trial):
            listed.close(state)

    def _store_constraints(
        self, study: Study, trial: FrozenTrial, values: Sequence[float] | None
    ) -> None:
        """Call ``constraints_func`` on the trial with its final values, and store the result."""
        if (constraints := self._arguments["constraints_func"]) is not None:
            finished = copy.copy(trial)
            finished.values = values
            numbers = as_numbers(constraints(finished), "constraints_func")
            records.write_constraint_list(study, trial, numbers)

    def _check_known_constraints(self, trial: FrozenTrial) -> None:
        """Raise if ``known_constraints`` reads a parameter that the complete trial lacks.

        While a trial runs, a missing name may still be suggested. Afterwards it is a mistake. Warn
        if the trial broke the constraints with values that the user did not choose.
        """
        if (known_constraints := self._builder.known_constraints) is None:
            return
        try:
            is_broken = excess(known_constraints, dict(trial.params)) > 0
        except KeyError as error:
            raise ValueError(
                f"known_constraints reads {error}, but trial {trial.number} has only "
                f"{list(trial.params)}. Correct the name, or use params.get for a parameter that "
                "only some trials have."
            ) from error
        if is_broken and not records.is_queued(trial) and records.read_proposal(trial) is not None:
            self._builder.warn_once(
                "broken known constraints",
                f"Trial {trial.number} broke known_constraints, with {trial.params}. That could "
                "not be foreseen before the objective had asked for all its parameters. Queue a "
                "first trial that meets them, for each branch of the objective.",
            )
