"""Every problem, by name. No default is chosen on those in ``HELD_OUT``."""

from collections.abc import Iterable
from functools import cache

from benchmarks.problems import boosting, nmt, surrogates, synthetic, tasks, wide
from benchmarks.problems.base import FirstObjective, Problem, Tuning

LCBENCH = [problem.name for problem in surrogates.LCBENCH]
NMT_CURVES = [problem.name for problem in nmt.CURVES]
BOOSTING = [problem.name for problem in boosting.TUNING]
HELD_OUT = [*wide.HELD_OUT, *synthetic.HELD_OUT]

TUNING_PROBLEMS: dict[str, Tuning] = {
    **{problem.name: problem for problem in (*surrogates.LCBENCH, *nmt.CURVES, *boosting.TUNING)},
    **wide.TASKS,
}
PROBLEMS: dict[str, Problem] = {
    **TUNING_PROBLEMS,
    **{f"{name}, error": FirstObjective(problem) for name, problem in TUNING_PROBLEMS.items()},
    **{task.name: task for task in tasks.TASKS},
    **synthetic.PROBLEMS,
}


@cache
def problem_of(name: str, seed: int) -> Problem:
    return PROBLEMS[name] if name in PROBLEMS else synthetic.FAMILIES[name](seed)


def error_alone(names: Iterable[str]) -> list[str]:
    return [f"{name}, error" for name in names]
