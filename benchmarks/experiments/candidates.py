"""The manual's tables on lists of allowed settings."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.cache import Job
from benchmarks.data import data_of
from benchmarks.estimates import geometric_mean
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.base import Array, Outcome
from benchmarks.problems.wide import TASKS, TUNING
from benchmarks.runner import Method
from benchmarks.tables import Calls, Cell, Table, mean, ratio, share
from benchmarks.wide.runs import CHECKPOINTS, Regrets, TaskRuns, known_job, regret, sampler_seed

GRIDS = [task for task in TUNING if task.startswith("grids/")]
SEEDS = range(4)
N_RANDOM_ORDERS = 100
N_LONG_LIST_ROWS = 1_000_000


class ListedRuns(TaskRuns):
    """qPOTS, with each grid's rows as its ``candidates``."""

    def job(self, task: str, seed: int) -> Job:
        method = Method("benchmarks.candidates:listed_qpots", (("task", task),))
        arguments = task, method, self.budget, sampler_seed(task, seed)
        data = data_of(TASKS[task])
        return Job("benchmarks.runner:run", *arguments, revision=self.revision, data=data)


class RandomRows(NamedTuple):
    """The regrets ``(tasks, orders)`` after ``at`` rows, drawn at random without repeats."""

    tasks: Sequence[str]
    at: int

    def jobs(self) -> list[Job]:
        return [*map(known_job, self.tasks)]

    def values(self) -> Array:
        return np.array([self._of_task(task) for task in self.tasks])

    def _of_task(self, task: str) -> list[float]:
        outcomes: list[Outcome] = [row.truth for row in TASKS[task].random_trainings()]
        rng = np.random.default_rng(sampler_seed(task, 0))
        draws = (rng.choice(len(outcomes), self.at, replace=False) for _ in range(N_RANDOM_ORDERS))
        return [regret(task, [outcomes[row] for row in rows], "log") for rows in draws]


class WastedTrials(NamedTuple):
    """For each run, how many trials were unlisted or repeated, and how many it had."""

    runs: TaskRuns

    def jobs(self) -> list[Job]:
        return [self.runs.job(task, seed) for task in self.runs.tasks for seed in self.runs.seeds]

    def values(self) -> Array:
        counts = []
        for job in self.jobs():
            trials = job.result().trials
            listed = {repr(trial.params) for trial in trials if trial.truth is not None}
            counts.append((len(trials) - len(listed), len(trials)))
        return np.array([counts])


def grids() -> Table:
    listed, unlisted = ListedRuns(GRIDS, seeds=SEEDS), TaskRuns(GRIDS, seeds=SEEDS)

    def column(at: int) -> list[Cell]:
        ours, without = (Regrets(runs, checkpoints=[at]) for runs in (listed, unlisted))
        random = RandomRows(GRIDS, at)
        against_random = Cell(
            lambda a, b: f"{geometric_mean(a).value / geometric_mean(b).value:.2f}", ours, random
        )
        return [
            *(mean(regrets, ".3f") for regrets in (ours, without, random)),
            ratio(ours, without),
            against_random,
        ]

    labels = [
        "Regret with `candidates`",
        "Regret without the list",
        "Regret of random rows",
        "With the list, against without",
        "With the list, against random rows",
    ]
    return [
        ["", *(f"After {at} trials" for at in CHECKPOINTS)],
        *map(list, zip(labels, *map(column, CHECKPOINTS), strict=True)),
        ["Unlisted or repeated trials, with `candidates`", "", share(WastedTrials(listed))],
        ["Unlisted or repeated trials, without the list", "", share(WastedTrials(unlisted))],
    ]


def long_list() -> Table:
    rows: Table = [["Ten parameters", "Reading the list (s)", "Slowest suggestion (s)", "Peak MB"]]
    for kind in "continuous", "categorical":
        job = Job("benchmarks.candidates:long_list", kind, N_LONG_LIST_ROWS, revision=WORKING_TREE)
        texts = (
            lambda figures, i=i, style=style: format(figures[0, 0, i], style)
            for i, style in enumerate([".1f", ".2f", ".0f"])
        )
        rows.append([kind.capitalize(), *(Cell(text, Calls([job])) for text in texts)])
    return rows
