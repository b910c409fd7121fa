"""One run: a method on a problem, until its budget is spent, on a simulated clock."""

import heapq
import pickle
import time
import zlib
from collections.abc import Callable, Generator, Sequence
from contextlib import nullcontext
from importlib import import_module
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import optuna
from optuna.trial import TrialState

from benchmarks.problems.base import Outcome, Params, Problem, Rng, Training
from benchmarks.problems.catalogue import problem_of
from benchmarks.problems.tasks import Task

MAX_TRIALS = 300  # of a simulated run in steps or seconds, where trials can be all but free

# From a trial, the objectives so far, the step and the planned last one, to whether it stops.
Rule = Callable[[optuna.Trial, Sequence[float | None], int, int | None], bool]


class Budget(NamedTuple):
    """The compute of ``amount`` mean trainings, counted in "trials", "steps" or "seconds".

    Workers share it. When trials are counted, they all take equally long, and so form batches.
    """

    amount: float
    unit: str = "trials"
    workers: int = 1


class Method(NamedTuple):
    """Plain data, in which a ``"module:name"`` is looked up only when the run starts."""

    sampler: str
    options: tuple[tuple[str, Any], ...] = ()
    rule: str | None = None  # makes a ``Rule``; without one, trainings report nothing
    pruner: str = "optuna.pruners:NopPruner"
    source: str | None = None  # "related" or "reversed", for a warm start
    first_cost: float | None = None  # decoupled: the first output's cost, where the others' is 1
    context: str | None = None  # from the problem's name and the seed, to a context manager


class Trial(NamedTuple):
    params: Params
    observed: Outcome | None  # ``None`` unless it finished
    truth: Outcome | None  # what it would have given if it had, without noise
    spent: float  # how much of the budget had gone when it ended
    curve: Sequence[float | None]  # the first objective at each step that ran
    choice_seconds: float  # CPU time of the suggestion
    decision_seconds: float  # and of all its reports and decisions
    seconds: float = 0.0  # of its training, whatever the budget counts


class Record(NamedTuple):
    problem: str
    seed: int
    trials: list[Trial]  # those that ended within the budget, in that order
    storage: bytes

    def study(self) -> optuna.Study:
        """As it was left, with a sampler that has no settings."""
        storage, sampler = pickle.loads(self.storage), optuna.samplers.RandomSampler(0)
        return optuna.load_study(study_name=None, storage=storage, sampler=sampler)

    def until(self, amount: float | None) -> list[Trial]:
        """No sampler knows its budget, so the start of a long run is a short run."""
        return [trial for trial in self.trials if amount is None or trial.spent <= amount + 1e-9]


def run(
    name: str,
    method: Method,
    budget: Budget,
    seed: int,
    mean: float = 1.0,
    source: Record | None = None,
) -> Record:
    """``mean`` is what a mean training takes, in the budget's unit."""
    problem = problem_of(name, seed)
    options = {k: resolve_name(v) if ":" in str(v) else v for k, v in method.options}
    if source is not None:
        options["source_studies"] = [_source_study(source, method.source == "reversed")]
    with resolve_name(method.context)(name, seed) if method.context else nullcontext():
        study = optuna.create_study(
            study_name=f"seed-{seed}",  # Hyperband draws its brackets from the name.
            storage=(storage := optuna.storages.InMemoryStorage()),
            directions=["minimize" if sign > 0 else "maximize" for sign in problem.signs],
            sampler=resolve_name(method.sampler)(seed=seed, **options),
            pruner=resolve_name(method.pruner)(),
        )
        for params in problem.shared_trials(seed):
            study.enqueue_trial(params)
        if method.first_cost is not None:
            trials = _decoupled(study, problem, budget, seed, method.first_cost)
        else:
            study.set_metric_names(list(problem.metric_names))
            rule = resolve_name(method.rule)() if method.rule else None
            trials = _simulate(study, problem, rule, budget, seed, mean)
    return Record(name, seed, trials, pickle.dumps(storage))


def _simulate(
    study: optuna.Study, problem: Problem, rule: Rule | None, budget: Budget, seed: int, mean: float
) -> list[Trial]:
    """An event is a worker's next step. Trials that end at a moment go before those that start."""
    counts_trials = budget.unit == "trials"
    n_left = budget.amount if counts_trials else np.inf if problem.is_live else MAX_TRIALS
    end = np.inf if counts_trials else budget.amount * mean / budget.workers
    starts = [0, *[len(problem.shared_trials(seed))] * (budget.workers - 1)]
    events = [(float(start), True, worker) for worker, start in enumerate(starts)]
    running, trials = {}, []
    while events and events[0][0] <= end:
        now, is_idle, worker = heapq.heappop(events)
        if is_idle:
            if not n_left or now == end:
                continue
            n_left -= 1
            if problem.is_live and budget.unit == "seconds":
                running[worker] = _live_trial(study, problem, prune=rule is not None)
            else:
                running[worker] = _trial(study, problem, rule, budget.unit, seed)
        try:
            heapq.heappush(events, (now + next(running[worker]), False, worker))
        except StopIteration as ended:
            spent = len(trials) + 1 if counts_trials else now * budget.workers / mean
            trials.append(ended.value._replace(spent=spent))
            heapq.heappush(events, (now, True, worker))
    return trials


def _trial(
    study: optuna.Study, problem: Problem, rule: Rule | None, unit: str, seed: int
) -> Generator[float, None, Trial]:
    """Yields how long each of its steps takes."""
    started = time.process_time()
    params = problem.suggest(trial := study.ask())
    choice, deciding = time.process_time() - started, 0.0
    training = problem.train(params, _noise(problem, seed, trial.number))
    if training is None:
        yield 1.0
        study.tell(trial, state=TrialState.FAIL)
        return Trial(params, None, None, 0, [], choice, 0.0)

    for index, value in enumerate(training.observed.constraints):
        trial.set_constraint(f"c{index}", value)
    durations = _durations(training, unit)
    last = len(durations) - 1
    planned = last if problem.plans_steps else None
    for step, duration in enumerate(durations):
        yield duration
        started = time.process_time()
        stops = rule and rule(trial, _signed(problem, training.curve[step]), step, planned)
        deciding += time.process_time() - started
        if stops := bool(stops and step < last):
            break
    trial.set_user_attr("seconds", seconds := float(sum(training.seconds[: step + 1])))
    if stops:
        study.tell(trial, state=TrialState.PRUNED)
    else:
        study.tell(trial, _signed(problem, training.observed.values))
    curve = [values[0] for values in training.curve[: step + 1]]
    observed = None if stops else training.observed
    return Trial(params, observed, training.truth, 0, curve, choice, deciding, seconds)


def _live_trial(study: optuna.Study, problem: Task, prune: bool) -> Generator[float, None, Trial]:
    """The task is the objective, as for a user, and everything is on the clock."""
    started, outcome = time.process_time(), None
    try:
        values = problem.objective(prune)(trial := study.ask())
    except optuna.TrialPruned:
        ended = study.tell(trial, state=TrialState.PRUNED)
    else:
        ended, outcome = study.tell(trial, values), problem.outcome(values, trial)
    yield (seconds := time.process_time() - started)
    epochs = [None] * int(ended.user_attrs.get("reported_at_step", 0))
    return Trial(ended.params, outcome, outcome, 0, epochs, 0.0, 0.0, seconds)


def simulated_seconds(trial: optuna.trial.FrozenTrial) -> float:
    """Stands for ``cost="duration"``."""
    return trial.user_attrs["seconds"]


def _durations(training: Training, unit: str) -> Sequence[float]:
    n_steps = len(training.seconds)
    whole = [0.0] * (n_steps - 1) + [1.0]
    return {"trials": whole, "steps": [1.0] * n_steps, "seconds": training.seconds}[unit]


def _decoupled(
    study: optuna.Study, problem: Problem, budget: Budget, seed: int, first_cost: float
) -> list[Trial]:
    """Spends what the budget's whole trials would cost."""
    names = [*problem.metric_names, *(f"c{index}" for index in range(problem.n_constraints))]
    costs, k = dict.fromkeys(names, 1.0) | {names[0]: first_cost}, problem.n_objectives
    optimizer = import_module("optuna_mobo").DecoupledOptimizer(
        study, problem.suggest, names[:k], names[k:], costs=costs
    )
    trials, spent, whole = [], 0.0, sum(costs.values())
    while spent + first_cost <= budget.amount * whole:
        started = time.process_time()
        request = optimizer.ask()
        choice, params, values = time.process_time() - started, request.params, {}
        for name in request.outputs:
            rng = _noise(problem, seed, len(trials))
            values[name] = problem.measure(params, names.index(name), rng)
            spent += costs[name]
        optimizer.tell(request, values)
        trials.append(Trial(params, None, None, spent / whole, [], choice, 0.0))
    return trials


def _noise(problem: Problem, seed: int, number: int) -> Rng:
    """The same for every method's trial of that number."""
    return np.random.default_rng([zlib.crc32(problem.name.encode()), seed, number])


def _signed(problem: Problem, values: Sequence[float | None]) -> list[float | None]:
    pairs = zip(values, problem.signs.tolist(), strict=True)
    return [None if value is None else value * sign for value, sign in pairs]


def _source_study(record: Record, reverse: bool) -> optuna.Study:
    """If reversed, its best trials are the worst."""
    source = record.study()
    study = optuna.create_study(directions=source.directions)
    study.set_metric_names(source.metric_names)
    for trial in source.get_trials(states=[TrialState.COMPLETE]):
        trial.values = [-value if reverse else value for value in trial.values]
        study.add_trial(trial)
    return study
