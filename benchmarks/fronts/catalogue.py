"""Every problem, by name."""

from benchmarks.fronts.problem import Problem
from benchmarks.fronts.synthetic import SYNTHETIC
from benchmarks.fronts.tasks import TASKS

PROBLEMS: dict[str, Problem] = {**SYNTHETIC, **TASKS}
