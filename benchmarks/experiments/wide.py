"""qPOTS against other samplers, on the tasks that were held out while its defaults were chosen."""

from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.packages import LAST_RELEASE
from benchmarks.problems.base import Array
from benchmarks.problems.wide import HELD_OUT
from benchmarks.tables import Cell, Table, mean, median, n_higher, ratio_over_tasks
from benchmarks.wide.kinds import by_kind
from benchmarks.wide.runs import Regrets, TaskRuns

N_STARTUP_TRIALS = 10  # the most that any of the samplers draws before it uses a model

QPOTS = TaskRuns(HELD_OUT, "qPOTS", seeds=range(3))
GP = QPOTS._replace(method="GPSampler")
TPE = QPOTS._replace(method="TPE")
RELEASE = QPOTS._replace(revision=LAST_RELEASE)


class SuggestionSeconds(Regrets):
    """The CPU time of every suggestion after the start-up trials, in all runs."""

    def values(self) -> Array:
        jobs = (self.runs.job(task, seed) for task in self.runs.tasks for seed in self.runs.seeds)
        trials = (trial for job in jobs for trial in job.result().trials[N_STARTUP_TRIALS:])
        return np.array([trial.choice_seconds for trial in trials])


def _against(
    peer: TaskRuns,
    compare: Callable[[Regrets, Regrets], Cell] = ratio_over_tasks,
    tasks: Sequence[str] = HELD_OUT,
    scale: str = "log",
) -> Cell:
    """Return a cell that compares qPOTS's regrets with a peer's."""
    return compare(*(Regrets(runs._replace(tasks=tasks), scale) for runs in (QPOTS, peer)))


def headline() -> Table:
    header = ["Sampler", "Hypervolume regret", "qPOTS's regret / this sampler's (95% interval)"]
    rows: Table = [[*header, "Median seconds per suggestion"]]
    for name, runs in ("QPOTSSampler", QPOTS), ("GPSampler", GP), ("TPESampler", TPE):
        relative = "" if runs is QPOTS else _against(runs)
        seconds = median(SuggestionSeconds(runs))
        rows.append([f"`{name}`", mean(Regrets(runs), ".3f"), relative, seconds])
    return rows


def held_out() -> Table:
    peers = {"`TPESampler`": TPE, "`GPSampler`": GP, f"qPOTS at `{LAST_RELEASE}`": RELEASE}
    options = {
        f"All {len(HELD_OUT)} tasks": {},
        **{f"{len(tasks)} {kind}": {"tasks": tasks} for kind, tasks in by_kind(HELD_OUT).items()},
        "All tasks, without logarithms": {"scale": "raw"},
        "Tasks where qPOTS has the higher regret": {"compare": n_higher},
    }
    return [
        ["qPOTS's regret, relative to", *peers],
        *(
            [label, *(_against(peer, **keywords) for peer in peers.values())]
            for label, keywords in options.items()
        ),
    ]
