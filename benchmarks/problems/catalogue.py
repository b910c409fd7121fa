"""Every problem, by name. No default is chosen on those in ``HELD_OUT``."""

from collections.abc import Iterable
from functools import cache

from benchmarks.problems import boosting, nmt, surrogates, synthetic, tables, tasks, wide
from benchmarks.problems.base import FirstObjective, Problem, Tuning


def _names(*groups: Iterable[Problem]) -> list[str]:
    return [problem.name for group in groups for problem in group]


TABLES = _names(tables.TUNING, tables.HELD_OUT)
SURROGATES = _names(surrogates.TUNING, surrogates.HELD_OUT)
NMT = _names(nmt.TUNING, nmt.HELD_OUT)
NMT_CURVES = _names(nmt.CURVES_TUNING, nmt.CURVES_HELD_OUT)
LCBENCH = [name for name in SURROGATES if name.endswith("-weights")]
BOOSTING = _names(boosting.TUNING)
RECORDED = _names(tables.TUNING, surrogates.TUNING, tables.HELD_OUT, surrogates.HELD_OUT)

_TUNING = tables.TUNING, surrogates.TUNING, nmt.TUNING, nmt.CURVES_TUNING, boosting.TUNING
_HELD_OUT = tables.HELD_OUT, surrogates.HELD_OUT, nmt.HELD_OUT, nmt.CURVES_HELD_OUT
HELD_OUT = [*_names(*_HELD_OUT), *wide.HELD_OUT, *synthetic.HELD_OUT]

TUNING_PROBLEMS: dict[str, Tuning] = {
    **{problem.name: problem for group in _TUNING + _HELD_OUT for problem in group},
    **wide.TASKS,
}
PROBLEMS: dict[str, Problem] = {
    **TUNING_PROBLEMS,
    **{f"{name}, error": FirstObjective(problem) for name, problem in TUNING_PROBLEMS.items()},
    **{task.name: task for task in tasks.TASKS},
    **synthetic.PROBLEMS,
}

# For warm starts: another data set of the same family.
SOURCE_OF = {
    **{
        f"{dataset}-{cost}": f"{source}-{cost}"
        for dataset, source in [
            ("naval", "protein"),
            ("protein", "naval"),
            ("parkinsons", "protein"),
        ]
        for cost in ("size", "time")
    },
    **{
        f"lcbench-{dataset}-{cost}": f"lcbench-167152-{cost}"
        for dataset in ("167185", "189873")
        for cost in ("time", "weights")
    },
    "car": "vehicle",
    "phoneme": "vehicle",
    "cifar100": "cifar10",
    "rpart-1476": "rpart-41163",
    "super-1067": "super-1489",
}


@cache
def problem_of(name: str, seed: int) -> Problem:
    return PROBLEMS[name] if name in PROBLEMS else synthetic.FAMILIES[name](seed)


def tuned_on(names: Iterable[str]) -> list[str]:
    return [name for name in names if name not in HELD_OUT]


def held_out(names: Iterable[str]) -> list[str]:
    return [name for name in names if name in HELD_OUT]


def error_alone(names: Iterable[str]) -> list[str]:
    return [f"{name}, error" for name in names]
