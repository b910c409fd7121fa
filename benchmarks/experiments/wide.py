"""The manual's tables of the wide benchmark."""

from collections.abc import Sequence

from benchmarks.estimates import over_tasks
from benchmarks.problems.wide import TUNING
from benchmarks.tables import Cell, Table, mean, ratio
from benchmarks.wide.kinds import by_kind
from benchmarks.wide.runs import Regrets, TaskRuns

GROUPS = {
    f"All {len(TUNING)} tasks": TUNING,
    **{f"The {len(tasks)} {kind}": tasks for kind, tasks in by_kind(TUNING).items()},
}


def _regrets(tasks: Sequence[str], scale: str) -> tuple[Regrets, Regrets]:
    """Return the regrets of qPOTS and of TPE."""
    return Regrets(TaskRuns(tasks), scale), Regrets(TaskRuns(tasks, "TPE"), scale)


def headline() -> Table:
    rows = ([label, ratio(*_regrets(tasks, "log"), False)] for label, tasks in GROUPS.items())
    return [["", "Against TPE"], *rows]


def wide() -> Table:
    def row(label: str, tasks: Sequence[str]) -> list[Cell | str]:
        log, raw = _regrets(tasks, "log"), _regrets(tasks, "raw")
        ratios = (Cell(lambda ours, tpe: str(over_tasks(ours / tpe)), *pair) for pair in (log, raw))
        return [label, *(mean(regrets, ".3f") for regrets in log), *ratios]

    header = ["Hypervolume regret", "qPOTS", "TPE", "Their ratio", "On the raw scale"]
    return [header, *(row(label, tasks) for label, tasks in GROUPS.items())]
