"""The three kinds of task. They are reported apart, since smooth surrogates flatter our models."""

from collections.abc import Sequence

from benchmarks.problems.grids import Grid
from benchmarks.problems.surrogates import SurrogateBenchmark
from benchmarks.problems.tables import TabularBenchmark
from benchmarks.problems.wide import TASKS

KINDS = {
    "surrogate benchmarks": SurrogateBenchmark,
    "tabular benchmarks": TabularBenchmark,
    "recorded grids": Grid,
}


def by_kind(tasks: Sequence[str]) -> dict[str, list[str]]:
    """Return the tasks of each kind that has any."""
    groups = {name: [t for t in tasks if isinstance(TASKS[t], cls)] for name, cls in KINDS.items()}
    return {name: group for name, group in groups.items() if group}
