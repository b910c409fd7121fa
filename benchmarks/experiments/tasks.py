"""One whole run of each task's command."""

from typing import Any, NamedTuple

from benchmarks.cache import Job
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.catalogue import PROBLEMS
from benchmarks.tables import Cell, Table

OPTIONS = {"ensemble": "--constrained --n-trials 100", "mnist": "--decoupled --n-trials 50"}
_DATA_OF = {"ensemble": "ensemble-constrained", "mnist": "network-long"}


class Call(NamedTuple):
    """A call of a function in ``task_runs.py``. Its data are only needed when it runs."""

    function: str
    task: str
    option: str

    def jobs(self) -> list[Job]:
        data = PROBLEMS[_DATA_OF[self.task]].location
        function = f"benchmarks.task_runs:{self.function}"
        return [Job(function, self.task, str(data), self.option, revision=WORKING_TREE, data=data)]

    def values(self) -> Any:
        return self.jobs()[0].result()


def run_of(task: str) -> Call:
    return Call("command", task, OPTIONS[task])


def runs() -> Table:
    def cell(task: str, column: int) -> Cell:
        return Cell(lambda result: result["figures"][column], run_of(task))

    return [
        ["Command", "CPU seconds", "Most accurate model", "Cheapest model on the front"],
        *([f"`{t} {OPTIONS[t]}`", *(cell(t, column) for column in range(3))] for t in OPTIONS),
    ]
