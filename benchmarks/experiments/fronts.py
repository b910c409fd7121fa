"""The fronts found by the entropy samplers, on synthetic problems, and from a warm start."""

from collections.abc import Sequence

import numpy as np

from benchmarks.problems import synthetic
from benchmarks.problems.base import Array
from benchmarks.problems.wide import TUNING
from benchmarks.runner import Budget
from benchmarks.scores import Runs, Sample, regrets
from benchmarks.tables import Cell, Table, n_higher, ratio_over_tasks
from benchmarks.wide.runs import Regrets, TaskRuns, source_of

TITLES = {
    "branin-currin": "Branin-Currin",
    "vehicle-safety": "Vehicle safety",
    "penicillin": "Penicillin",
    "car-side-impact": "Car side impact",
    "truss": "Two-bar truss",
    "welded-beam": "Welded beam",
    "gp-prior-a": "GP prior draw A",
    "gp-prior-b": "GP prior draw B",
    "disc-brake": "Disc brake",
    "mixed": "Mixed inputs",
}


def recommended() -> Table:
    qpots = TaskRuns(TUNING[::2], seeds=[0])

    def cell(method: str, recommended: bool) -> Cell:
        sides = (qpots._replace(method=m, recommended=recommended) for m in (method, "qPOTS"))
        return ratio_over_tasks(*(Regrets(runs, checkpoints=[None]) for runs in sides))

    methods = "PESMO", "MESMOC+"
    return [
        ["Regret relative to qPOTS's", *methods],
        ["`recommend`", *(cell(method, True) for method in methods)],
        ["`best_trials`", *(cell(method, False) for method in methods)],
        ["`best_trials`, with `exploit=True`", *(cell(f"{m}, exploit", False) for m in methods)],
    ]


def synthetic_problems() -> Table:
    def sides(names: Sequence[str], peer: str) -> list[Sample]:
        return [regrets(Runs(names, method, Budget(40), range(2))) for method in ("qPOTS", peer)]

    def losses(ours: Array, theirs: Array) -> str:
        ratios = zip(np.exp(np.log(ours / theirs).mean(axis=1)), synthetic.PROBLEMS, strict=True)
        lost = [
            f"{TITLES.get(name, name.upper())} ({x:.2f})"
            for x, name in sorted(ratios, reverse=True)
            if x > 1
        ]
        return f"{len(lost)} of {len(ours)}: {', '.join(lost) or 'none'}"

    peers = "GPSampler", "TPE"
    groups = {"development": [*synthetic.MAIN], "held-out": [*synthetic.HELD_OUT]}
    return [
        ["qPOTS's regret, relative to", "`GPSampler`", "`TPESampler`"],
        *(
            [f"{len(names)} {kind} problems", *(ratio_over_tasks(*sides(names, p)) for p in peers)]
            for kind, names in groups.items()
        ),
        [
            "Problems where qPOTS has the higher regret, with their ratios",
            *(Cell(losses, *sides([*synthetic.PROBLEMS], peer)) for peer in peers),
        ],
    ]


def warm_starts() -> Table:
    cold = TaskRuns([task for task in TUNING if source_of(task)], seeds=[0])
    warm = [cold._replace(method=f"qPOTS, {m}", budget=Budget(25)) for m in ("warm", "reversed")]

    def sides(runs: TaskRuns, n_trials: int) -> list[Regrets]:
        return [Regrets(side, checkpoints=[n_trials]) for side in (runs, cold)]

    return [
        ["Regret relative to a cold start", "Related source", "Reversed source"],
        *(
            [f"After {n} trials", *(ratio_over_tasks(*sides(runs, n)) for runs in warm)]
            for n in (10, 25)
        ),
        ["Tasks with a higher regret after 25", *(n_higher(*sides(runs, 25)) for runs in warm)],
    ]
