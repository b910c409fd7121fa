"""The loop around the ask-and-tell form: keep workers busy, and store what they return."""

import copy
import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import optuna
from optuna import Study, TrialPruned
from optuna.trial import TrialState
from tqdm.auto import tqdm

from optuna_mobo._decoupled import calls
from optuna_mobo._decoupled.ask_tell import DecoupledOptimizer, Request
from optuna_mobo._decoupled.black_boxes import BlackBox
from optuna_mobo._decoupled.budget import Budget
from optuna_mobo._inspection.recommendation import front_and_caveats
from optuna_mobo._study.optuna_compat import trial_by_number

Functions: TypeAlias = Mapping[str, Callable[[Any], Any]]

_logger = optuna.logging.get_logger("optuna.mobo")
_RECOMMEND_TIME_IN_CHOICES = 8  # how many choices take as long as one recommendation; a rough guess


class _Call(NamedTuple):
    request: Request
    box: BlackBox
    expected_cost: float


@dataclass
class Run:
    study: Study
    optimizer: DecoupledOptimizer
    functions: Functions
    budget: Budget
    executor: Executor | None
    caught: tuple[type[Exception], ...]
    bar: tqdm
    queued: deque[_Call] = field(default_factory=deque)
    running: dict[Future, tuple[_Call, float]] = field(default_factory=dict)  # with start times
    end_states: dict[int, TrialState | None] = field(default_factory=dict)  # of open trials
    error: BaseException | None = None

    def execute(self) -> None:
        """Explore, then evaluate the front. An uncaught error is raised once running calls end."""
        try:
            self._serve(self._exploration())
            self._serve(self._ending())
        finally:  # Only an interruption leaves anything open.
            self._collect(timeout=0)
            for future in self.running:
                future.cancel()
            for number in self.end_states:
                self.optimizer._close(number, TrialState.FAIL)
        if self.error is not None:
            raise self.error

    def _exploration(self) -> Iterator[Callable[[], Request | None]]:
        """Yield a function that makes each next request, while enough is left for the ending."""
        optimizer, budget, boxes = self.optimizer, self.budget, self.optimizer._boxes
        while True:
            optimizer._heartbeat.fail_abandoned_trials()
            costs = optimizer._costs()
            if len(costs) < len(boxes) and self.running and math.isfinite(budget.cost):
                self._collect()  # Nothing more is spent until its cost is known.
                continue
            if optimizer._needs_whole_trial():
                affordable = boxes if budget.affords(boxes, costs) else []
            else:
                ending = boxes * budget.final_points(boxes, costs)
                delay = (1 + _RECOMMEND_TIME_IN_CHOICES) * budget.choice_seconds
                affordable = [box for box in boxes if budget.affords([box, *ending], costs, delay)]
            if not affordable:
                return
            yield partial(optimizer._ask_within, affordable)

    def _ending(self) -> Iterator[Callable[[], Request | None]]:
        """Yield a function that requests each full trial, on a spread of the recommended front."""
        optimizer, budget, boxes = self.optimizer, self.budget, self.optimizer._boxes
        costs = optimizer._costs()
        n = budget.final_points(boxes, costs)
        while n and not budget.affords(boxes * n, costs):
            n -= 1
        if n == 0 or optimizer._needs_whole_trial():
            return
        for point in front_and_caveats(self.study, n)[0]:  # Measuring them removes any caveat.
            number = point.trial_number
            state = None if number is None else trial_by_number(self.study, number).state
            if state != TrialState.COMPLETE and budget.affords(boxes, costs):
                self.study.enqueue_trial(dict(point.params))
                yield optimizer.ask

    def _serve(self, askers: Iterator[Callable[[], Request | None]]) -> None:
        """Keep the workers busy until the requests run out and every result is stored."""
        asking = True
        while asking or self.queued or self.running:
            full = len(self.running) >= calls.capacity(self.executor)
            self._collect(timeout=None if full or not (asking or self.queued) else 0)
            if self.queued:
                self._start(self.queued.popleft())
            elif asking:
                asking = self.error is None and self._queue(next(askers, None))

    def _queue(self, ask: Callable[[], Request | None] | None) -> bool:
        """Make a request and queue its calls. Return whether to go on making requests."""
        started = time.monotonic()
        try:
            request = ask() if ask else None
        except TrialPruned:  # Raised by `suggest`. It counts as a call, so that the run ends.
            self.budget.calls_made += 1
            return True
        except Exception as error:
            self.error = self.error or error
            return False
        if request is None:
            return False
        self.budget.choice_seconds = time.monotonic() - started
        self.end_states[request.trial_number] = None
        costs = self.optimizer._costs()
        for box in self.optimizer._boxes:
            if box.outputs[0] in request.outputs:
                self.queued.append(_Call(request, box, costs.get(box, 0.0)))
                self.budget.calls_made += 1
                self.budget.cost_paid += costs.get(box, 0.0)
        return True

    def _start(self, call: _Call) -> None:
        function, params = self.functions[call.box.outputs[0]], call.request.params
        started = time.monotonic()
        self.running[calls.start(self.executor, function, copy.copy(params))] = call, started

    def _collect(self, timeout: float | None = None) -> None:
        """Store the calls that have ended, after waiting up to ``timeout`` seconds for one."""
        for future in wait(self.running, timeout, FIRST_COMPLETED).done if self.running else ():
            self._store(future, *self.running.pop(future))

    def _store(self, future: Future, call: _Call, started: float) -> None:
        """Store a call's result, charge its cost, and end its trial if no other call is left."""
        number, box = call.request.trial_number, call.box
        values, seconds = None, time.monotonic() - started
        try:
            result, seconds = future.result()
            values = calls.named_values(result, box.outputs)
            self.budget.durations[box] = seconds
            _logger.info(f"Trial {number} measured {values} at {call.request.params}.")
            if any(map(math.isnan, values.values())):
                _logger.warning(f"Trial {number} failed because {box.name} returned NaN.")
        except TrialPruned:
            self.end_states[number] = TrialState.PRUNED
        except Exception as error:
            _logger.warning(f"Trial {number} failed because {box.name} raised.", exc_info=error)
            if self.error is None and not isinstance(error, self.caught):
                self.error = error
        cost = seconds if box.given_cost is None else box.given_cost
        self.optimizer._record(number, box, values, cost)
        self.budget.cost_paid += cost - call.expected_cost
        self.bar.set_postfix(cost=f"{self.budget.cost_paid:.4g}", refresh=False)
        elapsed = min(self.budget.elapsed, self.budget.seconds)
        self.bar.update(elapsed - self.bar.n if self.budget.is_only_time else 1)

        if values is None:  # The trial is over, so its other calls need not start.
            while self.queued and self.queued[0].request.trial_number == number:
                cancelled = self.queued.popleft()
                self.budget.calls_made -= 1
                self.budget.cost_paid -= cancelled.expected_cost
        unfinished = [*self.queued, *(other for other, _ in self.running.values())]
        if all(other.request.trial_number != number for other in unfinished):
            self.optimizer._close(number, self.end_states.pop(number))
