"""Early stopping, at equal steps or equal time. Only finished trials are scored."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.boosting_runs import Task
from benchmarks.cache import Job
from benchmarks.methods import PRUNERS
from benchmarks.packages import WORKING_TREE
from benchmarks.problems import catalogue as sets
from benchmarks.problems import wide
from benchmarks.problems.base import Array
from benchmarks.runner import Budget, Record
from benchmarks.scores import Runs, observed_front, regrets, score_each
from benchmarks.tables import Cell, Table, mean, median, ratio, ratio_over_tasks, share
from benchmarks.wide.regret import REGRET_FLOOR
from benchmarks.wide.runs import Regrets, TaskRuns

# Each task's budget in rounds: about 20 trainings of a search without stopping.
BOOSTING = {
    "Friedman's regression, rounds tuned": (Task("friedman", stops_itself=False), 3000),
    "Friedman's regression, rounds set by LightGBM": (Task("friedman", stops_itself=True), 6000),
    "Diabetes regression, rounds tuned": (Task("diabetes", stops_itself=False), 1500),
    "Cancer classification, rounds set by LightGBM": (
        Task("breast_cancer", stops_itself=True),
        3000,
    ),
}


def _runs(problems: Sequence[str], method: str, n_trainings: int, n_seeds: int) -> Runs:
    return Runs(problems, method, Budget(n_trainings, "steps"), range(n_seeds))


def _lowest_error(record: Record) -> float:
    return min(point.values[0] for point in observed_front(record.trials) if point.feasible)


def lcbench() -> Table:
    tasks = [name for name in wide.TUNING if name.startswith("lcbench/")]

    def row(label: str, names: Sequence[str]) -> list[Cell | str]:
        whole, ours = (
            Regrets(TaskRuns(names, method, Budget(20, "steps"), range(3)), checkpoints=[None])
            for method in ("qPOTS", "qPOTS, stopping")
        )
        relative = ratio_over_tasks(ours, whole)
        return [f"{label}, {len(names)} tasks", mean(whole), mean(ours), relative]

    costs = {cost: [name for name in tasks if name.endswith(cost)] for cost in ("weights", "time")}
    return [
        ["Tasks", "Regret of qPOTS", "With `should_prune`", "With / without stopping"],
        *(row(f"Error and {cost}", names) for cost, names in costs.items()),
        row("All", tasks),
    ]


class _Losses(NamedTuple):
    """The lowest loss of each of ``boosting_runs``, or its regret."""

    labels: Sequence[str]
    stopping: bool
    as_regret: bool

    def jobs(self) -> list[Job]:
        return [job for name in self.labels for side in (0, 1) for job in _jobs(name, bool(side))]

    def values(self) -> Array:
        return np.array([self._of_task(label) for label in self.labels])

    def _of_task(self, label: str) -> Array:
        """The regret runs from 0 at the lowest loss of all runs to 1 at a median start-up trial."""
        sides = [[np.array(j.result(), float) for j in _jobs(label, s)] for s in (False, True)]
        lowest = np.array([[np.nanmin(run) for run in side] for side in sides])
        if self.as_regret:
            usual = np.median([run[:5] for run in sides[0]])
            lowest = ((lowest - lowest.min()) / (usual - lowest.min())).clip(min=REGRET_FLOOR)
        return lowest[int(self.stopping)]


def _jobs(label: str, stopping: bool) -> list[Job]:
    task, n_rounds = BOOSTING[label]
    function = "benchmarks.boosting_runs:run"
    return [Job(function, task, stopping, n_rounds, s, revision=WORKING_TREE) for s in range(10)]


def boosting() -> Table:
    def row(label: str, names: Sequence[str]) -> list[Cell | str]:
        pairs = (
            (_Losses(names, True, flag), _Losses(names, False, flag)) for flag in (True, False)
        )
        return [label, *(ratio(*pair) for pair in pairs)]

    return [
        ["Task", "Regret, with / without stopping", "Lowest loss, with / without"],
        *(row(label, [label]) for label in BOOSTING),
        row("All", list(BOOSTING)),
    ]


def real_curves() -> Table:
    def row(label: str, names: Sequence[str]) -> list[Cell | str]:
        methods = "qPOTS", "qPOTS, stopping", "TPE, halving"
        runs = [_runs(names, method, 15, n_seeds=12) for method in methods]
        whole, ours, peer = map(regrets, runs)
        missed = share(score_each(runs[1], _n_missed))
        return [label, mean(whole), mean(ours), mean(peer), ratio(ours, whole), missed]

    problems = [*sets.NMT_CURVES, *sets.BOOSTING]
    header = ["Tasks", "Regret of qPOTS", "With `should_prune`", "TPE with halving"]
    return [
        [*header, "With / without stopping", "Wrong stops, of all stops"],
        *(row(f"`{name}`", [name]) for name in problems),
        row("All", problems),
    ]


def _n_missed(record: Record) -> tuple[int, int]:
    """Return how many stopped trials would have beaten the front's loss by 5%, and of how many."""
    front = np.array([point.values for point in observed_front(record.trials)])
    stopped = [trial.truth.values for trial in record.trials if trial.truth and not trial.observed]
    missed = (not (front <= np.multiply(values, [1.05, 1])).all(axis=1).any() for values in stopped)
    return sum(missed), len(stopped)


def pruners() -> Table:
    def cell(pruner: str) -> Cell:
        problems = sets.error_alone(sets.LCBENCH)
        runs = (_runs(problems, f"{method}, {pruner}", 10, 5) for method in ("qPOTS", "TPE"))
        return ratio(*(score_each(side, _lowest_error) for side in runs))

    rows: Table = [[f"`{pruner}`", cell(pruner)] for pruner in PRUNERS]
    return [["Pruner", "qPOTS's lowest error / TPE's"], *rows]


def network() -> Table:
    whole = Runs(["network-long"], "qPOTS", Budget(90, "seconds"), range(4))
    sides = {"Without stopping": whole, "With stopping": whole._replace(method="qPOTS, stopping")}
    rows: Table = [["", "Trials", "Epochs", "Lowest error", "Regret", "With / without stopping"]]
    for label, runs in sides.items():
        trials = score_each(runs, lambda record: len(record.trials))
        epochs = score_each(runs, lambda record: sum(len(trial.curve) for trial in record.trials))
        own, baseline = (regrets(side, pool=[*sides.values()]) for side in (runs, whole))
        medians = median(trials, ".0f"), median(epochs, ".0f")
        figures = median(score_each(runs, _lowest_error)), mean(own)
        rows.append([label, *medians, *figures, "" if runs is whole else ratio(own, baseline)])
    return rows
