"""Turn runs into scores. Regret is hypervolume regret, 1 - HV/HV*, of the noiseless values."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import moocore
import numpy as np

from benchmarks.cache import Job
from benchmarks.data import data_of
from benchmarks.methods import METHODS, uses_package
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.base import Array, Outcome, Problem
from benchmarks.problems.catalogue import problem_of
from benchmarks.runner import Budget, Trial
from benchmarks.targets import Target, hypervolume, mean_training, target_of

REGRET_FLOOR = 1e-3  # so that every regret has a logarithm; by hand


class Runs(NamedTuple):
    """A method on each problem with each seed. A result is a record, or an inspection of it."""

    problems: Sequence[str]
    method: str
    budget: Budget
    seeds: Sequence[int]
    inspection: str | None = None  # a function of ``inspections.py``
    revision: str = WORKING_TREE

    def jobs(self) -> list[Job]:
        return [self.job(name, seed) for name in self.problems for seed in self.seeds]

    def job(self, name: str, seed: int) -> Job:
        problem, method = problem_of(name, seed), METHODS[self.method]
        job = Job(
            "benchmarks.runner:run",
            *(name, method, self.budget, seed, mean_training(problem, self.budget.unit)),
            revision=self.revision if uses_package(method) or problem.is_live else None,
            data=data_of(problem),
        )
        if self.inspection is None:
            return job
        return Job(f"benchmarks.inspections:{self.inspection}", job, revision=self.revision)

    def result(self, name: str, seed: int) -> Any:
        return self.job(name, seed).result()

    def front(self, name: str, seed: int) -> list[Outcome]:
        """Return the true outcomes of the recommended points, or else of the observed front."""
        result = self.result(name, seed)
        return [p.truth for p in result] if self.inspection else observed_front(result.trials)


class Sample(NamedTuple):
    """A score for each problem and seed of ``needs[0]``. The other runs are also needed for it."""

    score: Callable[[str, int], Any]
    needs: Sequence[Runs]

    def jobs(self) -> list[Job]:
        return [job for runs in self.needs for job in runs.jobs()]

    def values(self) -> Array:
        """Return the scores, with shape ``(problems, seeds, ...)``."""
        problems, seeds = self.needs[0].problems, self.needs[0].seeds
        return np.array([[self.score(name, seed) for seed in seeds] for name in problems])


def score_each(runs: Runs, score: Callable[[Any], Any]) -> Sample:
    """Return the sample that applies ``score`` to each run's result."""
    return Sample(lambda name, seed: score(runs.result(name, seed)), [runs])


def regrets(runs: Runs, strict: bool = False, pool: Sequence[Runs] = ()) -> Sample:
    """Return each run's regret.

    If ``strict``, a front with an infeasible point has regret 1. A task that really trains has no
    known best front, so its HV* is that of ``runs`` and ``pool`` together.
    """

    def score(name: str, seed: int) -> float:
        problem, front = problem_of(name, seed), runs.front(name, seed)
        if strict and not all(point.feasible for point in front):
            return 1.0
        if not problem.is_live:
            return regret(front, problem, target_of(problem))
        pooled = [point for r in (runs, *pool) for s in r.seeds for point in r.front(name, s)]
        best = feasible_hypervolume(pooled, problem, problem.reference_point)
        return regret(front, problem, Target(problem.reference_point, best))

    return Sample(score, [runs, *pool])


def choice_seconds(runs: Runs, n_startup: int = 10) -> Sample:
    """Return each run's median CPU time to suggest a trial, or a batch of them."""

    def score(record: Any) -> float:
        seconds = [trial.choice_seconds for trial in record.trials[n_startup:]]
        size = runs.budget.workers
        return np.median([sum(seconds[i : i + size]) for i in range(0, len(seconds), size)])

    return score_each(runs._replace(inspection=None), score)


def regret(front: Iterable[Outcome], problem: Problem, target: Target) -> float:
    achieved = feasible_hypervolume(front, problem, target.reference_point)
    return max(1 - achieved / target.best_hypervolume, REGRET_FLOOR)


def feasible_hypervolume(
    front: Iterable[Outcome], problem: Problem, reference: Sequence[float]
) -> float:
    values = np.array([point.values for point in front if point.feasible])
    if not len(values):
        return 0.0
    return hypervolume(problem.scaled(values), reference)


def observed_front(trials: Sequence[Trial]) -> list[Outcome]:
    """Return the true outcomes of ``study.best_trials``, which are chosen by observed values."""
    feasible = [trial for trial in trials if trial.observed and trial.observed.feasible]
    if not feasible:
        return []
    values = np.array([[*trial.observed.values, 0.0] for trial in feasible])  # moocore needs two
    best = moocore.is_nondominated(values, keep_weakly=True)
    return [trial.truth for trial, is_best in zip(feasible, best, strict=True) if is_best]
