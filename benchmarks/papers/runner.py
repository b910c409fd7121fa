"""One run of a method on a case, its recommendation by the papers' rule, and its cache."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import optuna

from benchmarks.fronts.problem import Array, Outcome, Params, sobol_points
from benchmarks.fronts.runner import N_STARTUP_TRIALS, batch_sizes
from benchmarks.papers.cases import Case
from benchmarks.papers.experiments import FAMILIES, METHODS, Method
from benchmarks.papers.search import pareto_set, thinned
from optuna_mobo import DecoupledOptimizer, fit_model
from optuna_mobo._tensors import own_torch_state, to_numpy

MIN_FEASIBILITY = 0.95
GENERATIONS = 25
N_TRAINED = 10  # how many points a real task's recommendation keeps

Measure = Callable[[int, Params], float]  # from a black box's index and a point


class Key(NamedTuple):
    family: str
    n_trials: int
    method: str
    draw: int


class Result(NamedTuple):
    calls: list[tuple[int, Params, float]]  # black box, point and what was measured
    seconds: list[float]  # CPU time of each choice after the start-up; a batch is one choice
    recommended: list[Outcome]  # the truth there
    reference_point: list[float]
    best_hypervolume: float | None


def run(case: Case, method: Method, n_trials: int, seed: int) -> Result:
    """Spend what ``n_trials`` whole trials would cost.

    Methods share the start-up trials, and the noise of each black box's n-th call.
    """
    directions = ["minimize"] * case.n_objectives
    study = optuna.create_study(directions=directions, sampler=method.sampler(seed=seed))
    for params in sobol_points(case.space, N_STARTUP_TRIALS, seed):
        study.enqueue_trial(params)
    calls, streams = [], np.random.default_rng(seed).spawn(len(case.noise))

    def measure(index: int, params: Params) -> float:
        value = case.black_boxes[index](params) + streams[index].normal(0, case.noise[index])
        calls.append((index, params, float(value)))
        return float(value)

    if method.decoupled:
        seconds = _decoupled(study, case, measure, n_trials, method.first_cost)
    else:
        seconds = _coupled(study, case, measure, batch_sizes(n_trials, method.batch))
    truth = [case.evaluate(params) for params in front_of_means(study, case)]
    target = list(case.reference_point), case.best_hypervolume
    return Result(calls, seconds[N_STARTUP_TRIALS:], truth, *target)


def _coupled(study: optuna.Study, case: Case, measure: Measure, sizes: list[int]) -> list[float]:
    seconds = []
    for size in sizes:
        started = time.process_time()
        trials = [study.ask(case.space) for _ in range(size)]
        seconds.append(time.process_time() - started)
        for trial in trials:
            outputs = [measure(index, trial.params) for index in range(len(case.noise))]
            for index in range(case.n_objectives, len(outputs)):
                trial.set_constraint(str(index), outputs[index])
            study.tell(trial, outputs[: case.n_objectives])
    return seconds


def _decoupled(
    study: optuna.Study, case: Case, measure: Measure, n_trials: int, first_cost: float
) -> list[float]:
    def suggest(trial: optuna.Trial) -> Params:
        return {name: trial._suggest(name, d) for name, d in case.space.items()}

    names, k = [str(index) for index in range(len(case.noise))], case.n_objectives
    costs = dict.fromkeys(names, 1.0) | {names[0]: first_cost}
    optimizer = DecoupledOptimizer(study, suggest, names[:k], names[k:], costs=costs)
    seconds, left = [], n_trials * sum(costs.values())
    while left >= first_cost:
        started = time.process_time()
        request = optimizer.ask()
        seconds.append(time.process_time() - started)
        optimizer.tell(request, {n: measure(int(n), request.params) for n in request.outputs})
        left -= sum(costs[name] for name in request.outputs)
    return seconds


def front_of_means(study: optuna.Study, case: Case) -> list[Params]:
    """The papers' recommendation: the Pareto set of the means, among points likely to be feasible.

    If none is, the likeliest point. ``recommend`` does more than this, and takes longer.
    """
    fitted, k = fit_model(study), case.n_objectives
    problem, space = fitted._problem, fitted._history.space
    model, domain = problem.model, problem.region.domain

    def evaluate(x: Array) -> tuple[Array, Array]:
        mean, variance = model.posterior.moments(model.tensor(x))
        doubt = math.log(MIN_FEASIBILITY) - to_numpy(model.log_feasibility(mean, variance))
        return to_numpy(model.warp.raw(mean[0])[:k].T), doubt[0].clip(0)

    with own_torch_state():
        x, front = pareto_set(evaluate, domain, problem.observed, GENERATIONS)
    if case.best_hypervolume is None:  # Others keep all: the best 50 can leave a gap of 0.1.
        x = x[thinned(front, np.array(case.reference_point), N_TRAINED)]
    return [space.params(codes) for codes in domain.decode(x)]


@dataclass(frozen=True)
class Job:
    """One run, cached as one JSON file."""

    directory: Path
    key: Key

    @property
    def path(self) -> Path:
        family, n_trials, method, draw = self.key
        return self.directory / f"{family}-{n_trials}" / f"{method}.{draw}.json"

    def is_done(self) -> bool:
        return self.path.exists()

    def __call__(self) -> None:
        family, n_trials, method, draw = self.key
        result = run(FAMILIES[family](draw), METHODS[method], n_trials, draw)
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".tmp")
        draft.write_text(json.dumps(result._asdict()))
        draft.replace(self.path)

    def result(self) -> Result:
        stored = Result(**json.loads(self.path.read_text()))
        return stored._replace(recommended=[Outcome(*point) for point in stored.recommended])
