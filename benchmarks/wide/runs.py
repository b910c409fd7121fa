"""Runs on the wide benchmark's tasks, and their regrets."""

import zlib
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.cache import Job
from benchmarks.data import data_of
from benchmarks.methods import METHODS, uses_package
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.base import Array, Outcome
from benchmarks.problems.catalogue import PROBLEMS
from benchmarks.problems.surrogates import N_EPOCHS
from benchmarks.problems.wide import TASKS, TUNING
from benchmarks.runner import Budget
from benchmarks.scores import observed_front
from benchmarks.wide.regret import Scorer, scorer

BUDGET = Budget(50)
CHECKPOINTS = 25, 50  # the numbers of trials after which a run is scored
SEEDS = range(4)


class TaskRuns(NamedTuple):
    """A method on each task with each seed. By default, the wide benchmark itself."""

    tasks: Sequence[str]
    method: str = "qPOTS"
    budget: Budget = BUDGET
    seeds: Sequence[int] = SEEDS
    revision: str = WORKING_TREE
    recommended: bool = False  # scores what ``recommend`` gives at the end, not ``best_trials``

    def job(self, task: str, seed: int) -> Job:
        method, data = METHODS[self.method], data_of(PROBLEMS[task])
        mean, source = 1.0, None
        if self.budget.unit == "seconds":
            mean = Job("benchmarks.wide.best_fronts:mean_seconds", task, data=data)
        if self.budget.unit == "steps":  # Only LCBench's tasks have any.
            mean = float(N_EPOCHS)
        if method.source:
            source = TaskRuns([], revision=self.revision).job(source_of(task), seed)
        job = Job(
            "benchmarks.runner:run",
            *(task, method, self.budget, sampler_seed(task, seed), mean, source),
            revision=self.revision if uses_package(method) else None,
            data=data,
        )
        if self.recommended:
            return Job("benchmarks.inspections:recommended", job, revision=self.revision)
        return job

    def front(self, task: str, seed: int, at: float | None) -> list[Outcome]:
        result = self.job(task, seed).result()
        return [p.truth for p in result] if self.recommended else observed_front(result.until(at))


class Regrets(NamedTuple):
    """Each run's regret: the geometric mean over the checkpoints, where ``None`` is the end."""

    runs: TaskRuns
    scale: str = "log"
    checkpoints: Sequence[float | None] = CHECKPOINTS

    def jobs(self) -> list[Job]:
        tasks, seeds = self.runs.tasks, self.runs.seeds
        return [*map(known_job, tasks), *(self.runs.job(t, s) for t in tasks for s in seeds)]

    def values(self) -> Array:
        """Return the regrets, with shape ``(tasks, seeds)``."""
        tasks, seeds = self.runs.tasks, self.runs.seeds
        return np.array([[self._of_run(task, seed) for seed in seeds] for task in tasks])

    def _of_run(self, task: str, seed: int) -> float:
        fronts = (self.runs.front(task, seed, at) for at in self.checkpoints)
        return float(np.exp(np.mean(np.log([regret(task, f, self.scale) for f in fronts]))))


def sampler_seed(task: str, seed: int) -> int:
    """Return a seed specific to the task, since shared start-up trials would correlate tasks."""
    return zlib.crc32(f"{task}/{seed}".encode())


def source_of(task: str) -> str | None:
    """Return the next tuning task with the same space and objectives, for a warm start."""
    family = [other for other in TUNING if other.split("/")[::2] == task.split("/")[::2]]
    if task.startswith("grids/") or task not in family or len(family) == 1:
        return None
    return family[(family.index(task) + 1) % len(family)]


def known_job(task: str) -> Job:
    whole = TASKS[PROBLEMS[task].name]  # The task may be only its first objective.
    return Job("benchmarks.wide.best_fronts:known", whole.name, data=data_of(whole))


def regret(task: str, front: Sequence[Outcome], scale: str) -> float:
    values = np.array([point.values for point in front], dtype=float)
    return _scorer(task, scale).regret(values.reshape(-1, PROBLEMS[task].n_objectives))


@cache
def _scorer(task: str, scale: str) -> Scorer:
    if not (job := known_job(task)).path.exists():
        job.compute()
    return scorer(job.result(), PROBLEMS[task].metric_names, scale)
