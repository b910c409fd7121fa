"""How reliable ``recommend``, ``diagnose`` and ``StopWhenConverged`` are."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.cache import Job
from benchmarks.problems.base import Array
from benchmarks.problems.wide import TUNING
from benchmarks.runner import Budget
from benchmarks.scores import Runs, score_each
from benchmarks.tables import Cell, Table, ratio_over_tasks, share
from benchmarks.wide.kinds import by_kind
from benchmarks.wide.runs import Regrets, TaskRuns, known_job, regret

LONG_RUNS = TaskRuns(TUNING[::6], budget=Budget(150), seeds=[0])


class Coverage(NamedTuple):
    """For each task, how many untried recommended points are covered, and how many there are.

    A point is covered if every true value is within two standard deviations of its estimate.
    """

    runs: TaskRuns

    def jobs(self) -> list[Job]:
        return [self.runs.job(task, 0) for task in self.runs.tasks]

    def values(self) -> Array:
        counts = []
        for job in self.jobs():
            points = [point for point in job.result() if point.is_untried]
            rows = (np.array([point.truth.values, point.values, point.stds]) for point in points)
            covered = [(abs(y - mean) <= 2 * std + 1e-6 * abs(y)).all() for y, mean, std in rows]
            counts.append((sum(covered), len(covered)))
        return np.array(counts)


def _covered(counts: Array) -> str:
    n_covered, n_points = counts.sum(axis=0)
    return f"{n_covered / n_points:.0%} of {n_points}"


def _most_misses(counts: Array) -> str:
    n_covered, n_points = max(counts, key=lambda pair: pair[1] - pair[0])
    return f"{n_points - n_covered} of {n_points}"


def coverage() -> Table:
    header = ["Tasks", "Untried points covered", "Not covered, on the worst task"]
    rows: Table = [[*header, "Regret, `recommend` / `best_trials`"]]
    for kind, tasks in ({"tasks": TUNING} | by_kind(TUNING)).items():
        observed = TaskRuns(tasks, seeds=[0])
        recommended = observed._replace(recommended=True)
        cells = (Cell(text, Coverage(recommended)) for text in (_covered, _most_misses))
        sides = (Regrets(runs, checkpoints=[None]) for runs in (recommended, observed))
        rows.append([f"{len(tasks)} {kind}", *cells, ratio_over_tasks(*sides)])
    return rows


def verdicts() -> Table:
    header = ["Sampler", "Parameters", "Trials", "Quadratic called predictable"]
    rows: Table = [[*header, "Noise called unpredictable"]]
    for method, d, n in ("Random", 2, 20), ("Random", 5, 40), ("Random", 10, 60), ("qPOTS", 5, 40):
        runs = Runs([f"bowl-and-noise-{d}"], method, Budget(n), range(15), "verdicts")
        correct = (share(score_each(runs, lambda pair, i=i: (int(pair[i]), 1))) for i in (0, 1))
        rows.append([method, str(d), str(n), *correct])
    return rows


class Stops(NamedTuple):
    """For each task, when ``StopWhenConverged`` stops, and the share of the hypervolume lost."""

    runs: TaskRuns

    def _job(self, task: str) -> Job:
        run = self.runs.job(task, 0)
        return Job("benchmarks.inspections:stopping_point", run, revision=self.runs.revision)

    def jobs(self) -> list[Job]:
        return [job for task in self.runs.tasks for job in (known_job(task), self._job(task))]

    def values(self) -> Array:
        return np.array([self._of_task(task) for task in self.runs.tasks]).T

    def _of_task(self, task: str) -> Sequence[float]:
        n_trials = self._job(task).result()
        early, late = (regret(task, self.runs.front(task, 0, n), "log") for n in (n_trials, None))
        return n_trials, 1 - (1 - early) / (1 - late) if late < 1 else 0.0


def convergence() -> Table:
    stops, limit = Stops(LONG_RUNS), LONG_RUNS.budget.amount
    return [
        ["Runs stopped early", "Trials saved over all runs", "Most hypervolume lost"],
        [
            Cell(lambda runs: f"{(runs[0] < limit).sum()} of {len(runs[0])}", stops),
            Cell(lambda runs: f"{1 - runs[0].mean() / limit:.0%}", stops),
            Cell(lambda runs: f"{runs[1].max():.1%}", stops),
        ],
    ]
