"""Decoupled evaluation as ask and tell. All its state is in the study's storage."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from optuna import Study, TrialPruned
from optuna.exceptions import UpdateFinishedTrialError
from optuna.trial import FrozenTrial, Trial, TrialState

from optuna_mobo import _arguments
from optuna_mobo._decoupled.black_boxes import BlackBox, Costs, black_boxes, names, outputs_of
from optuna_mobo._decoupled.choice import choose_black_box
from optuna_mobo._decoupled.costs import effective_costs, expected_costs
from optuna_mobo._decoupled.heartbeat import Heartbeat
from optuna_mobo._samplers.entropy import SequentialEntropySampler
from optuna_mobo._samplers.proposal import Proposal
from optuna_mobo._study import records
from optuna_mobo._study.optuna_compat import id_of, trial_by_number
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.timing import seconds_between
from optuna_mobo._tensors import Array


@dataclass(frozen=True)
class Request:
    """What to evaluate next.

    Attributes:
        trial_number: The trial that will hold the results.
        params: What ``suggest`` returned.
        outputs: The names to evaluate: one black box's, or all of them.
    """

    trial_number: int
    params: Any
    outputs: tuple[str, ...]


class DecoupledOptimizer:
    """:func:`optimize_decoupled` for evaluations that run elsewhere.

    Any process may ask or tell, given an optimizer with the same arguments on the same study.

    Args:
        study: Its sampler must be a :class:`PESMOSampler` or a :class:`MESMOCPlusSampler`.
        suggest: Calls a trial's ``suggest_*`` methods and returns the parameters.
        objectives: Names, in the order of the study's directions.
        constraints: Names. A value of zero or less is feasible.
        costs: The cost of each output, in any one unit. By default, what :meth:`tell` is told.
        together: Groups of outputs that one evaluation yields.
    """

    def __init__(
        self,
        study: Study,
        suggest: Callable[[Trial], Any],
        objectives: Iterable[str],
        constraints: Iterable[str] | None = None,
        *,
        costs: Mapping[str, float] | None = None,
        together: Iterable[Sequence[str]] = (),
    ) -> None:
        if not isinstance(study.sampler, SequentialEntropySampler):
            raise TypeError(
                "Decoupled evaluation needs a study whose sampler is PESMOSampler or "
                f"MESMOCPlusSampler, not {type(study.sampler).__name__}. Pass "
                "sampler=PESMOSampler() to create_study or load_study."
            )
        if study.sampler._arguments["constraints_func"] is not None:
            raise ValueError(
                "constraints_func needs every metric of a trial, so it cannot be decoupled. "
                "Remove it from the sampler, and pass the functions in constraints."
            )
        if callable(study.sampler._arguments["cost"]):
            raise ValueError(
                "A cost function needs every metric of a trial, so it cannot be decoupled. Give "
                'the sampler cost="duration" instead: it then models the cost of each call, which '
                "is its seconds, or the cost that is passed to tell."
            )
        if not callable(suggest):
            raise TypeError(f"suggest must be a function of a trial, not {suggest!r}.")
        objectives = names("objectives", objectives)
        self._study, self._sampler, self._suggest = study, study.sampler, suggest
        constraints = names("constraints", constraints or ())
        self._boxes = black_boxes(objectives, constraints, together, costs)
        self._heartbeat = Heartbeat(study)
        _name_objectives(study, objectives)
        for trial in study.get_trials(deepcopy=False, states=[TrialState.RUNNING]):
            if records.read_request(trial) and not self._awaited(trial):
                self._close(trial.number)  # Its process died just after the last result.

    def ask(self) -> Request:
        """Start a trial. Start-up trials and enqueued ones ask for every output."""
        self._heartbeat.fail_abandoned_trials()
        request = self._ask_within(self._boxes)
        assert request is not None
        return request

    def tell(
        self, request: Request | int, values: Mapping[str, float], *, cost: float | None = None
    ) -> None:
        """Store results, all at once or one black box at a time. A NaN fails the trial.

        Args:
            request: From :meth:`ask`, or its trial number.
            values: Measured values by name.
            cost: What they cost, shared evenly if they come from several black boxes. By default
                the given ``costs``, or else the seconds since the request was made.
        """
        trial = self._running(request)
        awaited = self._awaited(trial)
        told = [box for box in awaited if isinstance(values, Mapping) and box.outputs[0] in values]
        if not told or set(values) != {name for box in told for name in box.outputs}:
            raise ValueError(
                f"values must map names to numbers, for whole black boxes that trial "
                f"{trial.number} awaits: {[box.outputs for box in awaited]}. It was {values!r}."
            )
        try:
            numbers = {name: float(value) for name, value in values.items()}
        except (TypeError, ValueError):
            raise TypeError(f"values must hold numbers, not {values!r}.") from None
        assert trial.datetime_start is not None
        waited = seconds_between(trial.datetime_start, datetime.now())
        share = (waited if cost is None else _arguments.number("cost", cost, 0)) / len(told)
        for box in told:
            paid = box.given_cost if cost is None and box.given_cost is not None else share
            self._record(trial.number, box, numbers, paid)
        if not self._awaited(trial_by_number(self._study, trial.number)):
            self._close(trial.number)

    def fail(self, request: Request | int) -> None:
        """Give up on a request. Results already told are kept."""
        self._close(self._running(request).number, TrialState.FAIL)

    def _costs(self) -> Costs:
        return expected_costs(self._boxes, self._study.get_trials(deepcopy=False))

    def _needs_whole_trial(self) -> bool:
        """Return whether the next trial is enqueued, part of the start-up, or must time a call."""
        waiting = self._study.get_trials(deepcopy=False, states=[TrialState.WAITING])
        if waiting or len(self._costs()) < len(self._boxes):
            return True
        if (history := read_study(self._study)) is None:
            return True
        unseen = set(outputs_of(self._boxes).constraints) - set(history.constraint_names)
        return bool(unseen) or self._sampler._proposer.is_starting(history)

    def _ask_within(self, affordable: list[BlackBox]) -> Request | None:
        """Start a trial and return its request, or ``None`` if no affordable box is eligible."""
        study, chosen = self._study, self._boxes
        eligible: Costs = {}
        if not self._needs_whole_trial():
            costs = effective_costs(self._costs(), study.get_trials(deepcopy=False))
            eligible = {box: cost for box, cost in costs.items() if box in affordable}
            if not eligible:
                return None

        def choose(proposal: Proposal) -> Array:
            nonlocal chosen
            chosen = [min(eligible, key=eligible.__getitem__)]  # In case the models fail.
            chosen, point = choose_black_box(self._sampler, proposal, eligible)
            return point

        trial = self._heartbeat.ask()
        try:
            frozen = records.fresh(study, trial)
            if eligible and not records.read_enqueued(frozen):
                self._sampler._check_study(study)
                self._sampler._proposer.propose(study, frozen, {}, {}, choose)
            records.write_request(study, trial, outputs_of(chosen))
            params = self._suggest(trial)
        except BaseException as error:
            pruned = isinstance(error, TrialPruned)
            study.tell(trial, state=TrialState.PRUNED if pruned else TrialState.FAIL)
            raise
        return Request(trial.number, params, tuple(n for box in chosen for n in box.outputs))

    def _running(self, request: Request | int) -> FrozenTrial:
        """Return the running trial of an open request, or raise ``ValueError``."""
        number = request.trial_number if isinstance(request, Request) else request
        with suppress(KeyError):
            trial = trial_by_number(self._study, _arguments.whole_number("request", number, 0))
            if trial.state == TrialState.RUNNING and records.read_request(trial):
                return trial
        raise ValueError(f"Trial {number} is not an open request. Pass what ask() returned, once.")

    def _awaited(self, trial: FrozenTrial) -> list[BlackBox]:
        """Return the black boxes that the trial requested and has no result from yet."""
        request = records.read_request(trial) or outputs_of([])
        done = {call.black_box for call in records.read_evaluations(trial)}
        return [box for box in self._boxes if box.is_in(request) and box.name not in done]

    def _record(
        self, number: int, box: BlackBox, values: Mapping[str, float] | None, cost: float
    ) -> None:
        """Store one call at once, so that it outlives its process. ``None`` or NaN is a failure."""
        trial = trial_by_number(self._study, number)
        if values is None or any(math.isnan(values[name]) for name in box.outputs):
            records.write_evaluation(self._study, trial, records.Evaluation(box.name, {}, {}, cost))
            return
        records.write_evaluation(self._study, trial, box.evaluation(values, cost))
        for name in box.outputs:
            records.show_value(self._study, trial, name, values[name])

    def _close(self, number: int, state: TrialState | None = None) -> None:
        """End a trial in ``state``, or by default in the state that its calls imply.

        That is failed if a call failed, complete if every output was measured, and otherwise
        pruned.
        """
        trial = trial_by_number(self._study, number)
        calls = records.read_evaluations(trial)
        objectives = {index: value for call in calls for index, value in call.objectives.items()}
        constraints = {name: value for call in calls for name, value in call.constraints.items()}
        if state is None and not all(call.succeeded for call in calls):
            state = TrialState.FAIL
        measured = records.Outputs(list(objectives), list(constraints))
        with suppress(UpdateFinishedTrialError):  # Another process may close it first.
            if state is None and all(box.is_in(measured) for box in self._boxes):
                for name in constraints.keys() - trial.constraints.keys():
                    Trial(self._study, id_of(trial)).set_constraint(name, constraints[name])
                values = [objectives[index] for index in sorted(objectives)]
                self._study.tell(number, values, skip_if_finished=True)
            else:
                state = TrialState.PRUNED if state is None else state
                self._study.tell(number, state=state, skip_if_finished=True)


def _name_objectives(study: Study, objectives: list[str]) -> None:
    """Set the study's metric names, or check that they match ``objectives``.

    Optuna's method is unwrapped to avoid its warning that it is experimental, since a warning
    filter would affect other threads.
    """
    if len(objectives) != len(study.directions):
        raise ValueError(
            f"objectives has {len(objectives)} names, but the study has {len(study.directions)} "
            "directions. Give one for each, in the same order."
        )
    if (known := study.metric_names) is None:
        inspect.unwrap(Study.set_metric_names)(study, objectives)
    elif known != objectives:
        raise ValueError(
            f"objectives is {objectives}, but the study's metric names are {known}. Use those "
            "names in that order, or rename them with study.set_metric_names."
        )
