"""How long suggestions and the command take."""

import os
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from benchmarks.cache import Job
from benchmarks.methods import MESMOC, PESMO, PPESMOC, QPOTS
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.base import Array
from benchmarks.tables import Calls, Cell, Table
from benchmarks.timings import Case

ROUNDS = range(3)
SAMPLERS = {"qPOTS": QPOTS, "MESMOC+": MESMOC, "PESMO": PESMO, "PPESMOC": PPESMOC}
PEER = "optuna.samplers:GPSampler"
LONG_STUDY = {"trials": 5000}, {"trials": 500}
GROWTH = {
    "8 objectives against 2": ({"objectives": 8, "inputs": 12}, {"inputs": 12}),
    "10 objectives against 2": ({"objectives": 10, "inputs": 12}, {"inputs": 12}),
    "50 parameters against 12": ({"inputs": 50}, {"inputs": 12}),
    "5,000 trials against 500": LONG_STUDY,
    "`RQKernel` against the default kernel": ({"kernel": "benchmarks.timings:rq_kernel"}, {}),
}


class Ratios(Calls):
    """Jobs that each return a pair, whose values are the first over the second."""

    def values(self) -> Array:
        return np.divide(*np.moveaxis(super().values(), -1, 0))


def _ours(name: str, kernel: str | None = None, **shape: Any) -> Case:
    options = {"device": os.environ.get("DEVICE", "cpu")}
    if kernel:
        options["kernel"] = kernel
    if shape.get("batch", 1) > 1:
        options["batch_size"] = shape["batch"]
    return Case(SAMPLERS[name].sampler, tuple(options.items()), **shape)


def _pairs(one: Case, other: Case, seeds: Sequence[int], revision: str = WORKING_TREE) -> list[Job]:
    return [Job("benchmarks.timings:pair", one, other, seed, revision=revision) for seed in seeds]


def time_ratios(revision: str, seeds: Sequence[int]) -> Ratios:
    """Return qPOTS's time over GPSampler's, for each seed."""
    return Ratios(_pairs(_ours("qPOTS"), Case(PEER), seeds, revision))


def _sides(pairs: Calls, style: str, scale: float = 1) -> list[Cell]:
    return [
        Cell(lambda times, i=side: format(scale * np.median(times[..., i]), style), pairs)
        for side in (0, 1)
    ]


def _times_faster(ratios: Array) -> str:
    return "{:.1f} ({:.1f} to {:.1f})".format(*np.quantile(1 / ratios, [0.5, 0, 1]))


def speed() -> Table:
    rows: Table = [["Work", "Ours (s)", "`GPSampler` (s)", "Times faster"]]
    for name, work, shape in [
        *((name, "2 objectives", {}) for name in ("qPOTS", "MESMOC+", "PESMO")),
        ("qPOTS", "3 objectives", {"objectives": 3}),
        ("qPOTS", "batch of 16", {"batch": 16}),
    ]:
        jobs = _pairs(_ours(name, **shape), Case(PEER, **shape), ROUNDS)
        faster = Cell(_times_faster, Ratios(jobs))
        rows.append([f"{name}, {work}", *_sides(Calls(jobs), ".3f"), faster])
    return rows


def growth() -> Table:
    def ratio(name: str, large: dict, small: dict, measure: str = "pair") -> Cell:
        batch = {"batch": 4} if name == "PPESMOC" else {}
        cases = (_ours(name, **batch | side) for side in (large, small))
        job = Job(f"benchmarks.timings:{measure}", *cases, 0, revision=WORKING_TREE)
        return Cell(lambda ratios: f"{ratios.item():.1f}", Ratios([job]))

    memory = (ratio(name, *LONG_STUDY, "memory_pair") for name in SAMPLERS)
    return [
        ["Ratio", *SAMPLERS],
        *([work, *(ratio(name, *sides) for name in SAMPLERS)] for work, sides in GROWTH.items()),
        ["A batch of 20 against 4", "", "", "", ratio("PPESMOC", {"batch": 20}, {})],
        ["Peak memory, 5,000 trials against 500", *memory],
    ]


def steps() -> Table:
    rows: Table = [
        ["Storage", "Calls", "Steps 10 to 100", "Steps 4,000 to 5,000", "Mean of all 5,000"]
    ]
    sides = {
        "Optuna's, 1 objective": (1, False),
        "Ours, 1 objective": (1, True),
        "Ours, 2 objectives": (2, True),
    }
    for kind, (label, side) in product(["SQLite", "journal"], sides.items()):
        costs = Calls([Job("benchmarks.step_costs:per_step", kind, *side, revision=WORKING_TREE)])
        texts = (lambda c, i=i: "{:.2g} ms, {:.0f} bytes".format(*c[0, 0, i]) for i in range(3))
        rows.append([kind.replace("j", "J"), label, *(Cell(text, costs) for text in texts)])
    return rows


def overhead() -> Table:
    rows: Table = [["", "Ours (ms)", "Baseline (ms)", "Ratio"]]
    for work, (function, *args) in {
        '`optuna-mobo --help`, against `python -c "import optuna"`': ["help_text"],
        "A poll of our study page, against optuna-dashboard's": ["idle_poll", "study", True],
        "The same once the dashboard's ten-second cache has expired": ["idle_poll", "study", False],
        "A poll of the live report, against optuna-dashboard's study page": [
            "idle_poll",
            "report",
            True,
        ],
        "The same once the cache has expired": ["idle_poll", "report", False],
    }.items():
        name = f"benchmarks.overhead:{function}"
        jobs = [Job(name, *args, repeat, revision=WORKING_TREE) for repeat in ROUNDS]
        ratio = Cell(lambda ratios: f"{np.median(ratios):.2f}", Ratios(jobs))
        rows.append([work, *_sides(Calls(jobs), ".0f", 1000), ratio])
    return rows


def report() -> Table:
    rows: Table = [["Objectives", "CPU seconds", "File (MB)"]]
    for k in 2, 4, 6:
        run = Calls([Job("benchmarks.report_times:write", k, revision=WORKING_TREE)])
        texts = (lambda r, i=i: f"{(r.ravel() / [1, 1e6])[i]:.1f}" for i in range(2))
        rows.append([str(k), *(Cell(text, run) for text in texts)])
    return rows
