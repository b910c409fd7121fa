"""Regret in a fixed time with ``cost``, on a simulated clock."""

from collections.abc import Callable, Sequence

from benchmarks.experiments.quick import TIMED
from benchmarks.runner import Budget
from benchmarks.tables import Cell, Source, Table, n_higher, ratio_over_tasks
from benchmarks.wide.kinds import by_kind
from benchmarks.wide.runs import Regrets, TaskRuns

BUDGET = Budget(20, "seconds")  # the time of 20 mean trainings
SEEDS = range(2)
PEERS = {"qPOTS without `cost`": "qPOTS", "`TPESampler`": "TPE"}


def cost() -> Table:
    def row(
        label: str,
        tasks: Sequence[str] = TIMED,
        n_trainings: float = BUDGET.amount,
        cell: Callable[[Source, Source], Cell] = ratio_over_tasks,
    ) -> list[Cell | str]:
        ours, *peers = (
            Regrets(TaskRuns(tasks, method, BUDGET, SEEDS), checkpoints=[n_trainings])
            for method in ("qPOTS, cost", *PEERS.values())
        )
        return [label, *(cell(ours, peer) for peer in peers)]

    return [
        ["Regret with `cost`, relative to", *PEERS],
        row(f"All {len(TIMED)} tasks"),
        *(row(f"{len(tasks)} {kind}", tasks) for kind, tasks in by_kind(TIMED).items()),
        row("All tasks, after half the time", n_trainings=BUDGET.amount / 2),
        row("Tasks where the regret with `cost` is higher", cell=n_higher),
    ]
