"""The papers' experiments. A draw is a problem and a seed, and odd draws have noise."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from benchmarks.accuracy import Compared
from benchmarks.cache import Job
from benchmarks.experiments.fronts import SYNTHETIC, observed
from benchmarks.methods import BATCH_SIZES
from benchmarks.packages import WORKING_TREE
from benchmarks.problems import catalogue as sets
from benchmarks.problems import synthetic
from benchmarks.runner import Budget
from benchmarks.scores import Runs, choice_seconds, regrets, score_each
from benchmarks.tables import Cell, Table, count, mean, median, ratio
from tests.acquisition import exact_entropy
from tests.acquisition.comparison import correlations, peak_height

DRAWS = range(20)
MORE_DRAWS = range(60)
CONSTRAINED = "gp-4d-constrained"
PESMO = "PESMO", "PESMO, decoupled", "ParEGO", "SMSego", "EHI", "SUR", "Random"
MESMOC = "MESMOC+", "MESMOC+, decoupled", "PESMO", "MESMOC", "BMOO", "Random"


def _runs(
    family: str, method: str, n_trials: int = 30, batch: int = 1, draws: range = DRAWS
) -> Runs:
    return Runs([family], method, Budget(n_trials, workers=batch), draws, "front_of_means")


_more_runs = partial(_runs, draws=MORE_DRAWS)


def _blocks(
    blocks: Sequence[tuple[str, str, int, Sequence[str]]],
) -> Iterator[tuple[str, Runs, Runs, list[Runs]]]:
    """Yield each row's label, its runs, the runs of the paper's method, and all of the block's."""
    for label, family, n_trials, methods in blocks:
        pool = [_runs(family, method, n_trials) for method in methods]
        for runs in pool:
            yield label if runs is pool[0] else "", runs, pool[0], pool


def _ratio(main: Runs, runs: Runs, draws: Sequence[int] = (), **scoring: object) -> Cell | str:
    """Return a cell with the regret of ``main`` over that of ``runs``, or blank if they are one."""
    sides = (regrets(side._replace(seeds=draws or side.seeds), **scoring) for side in (main, runs))
    return "" if main == runs else ratio(*sides)


def _cells(main: Runs, runs: Runs, **scoring: object) -> list[Cell | str]:
    """Return the mean regret of ``runs``, and that of ``main`` over it."""
    return [mean(regrets(runs, **scoring), ".3f"), _ratio(main, runs, **scoring)]


def pesmo() -> Table:
    header = ["Problems", "Method", "Regret", "PESMO / this", "Noiseless", "Noisy", "Seconds"]
    rows: Table = [header]
    for label, runs, main, pool in _blocks(
        [
            ("2 objectives, 3 inputs", "gp-3d", 30, PESMO),
            ("The same, 100 trials", "gp-3d", 100, ["PESMO", *PESMO[2:-1]]),
            ("4 objectives, 6 inputs", "gp-6d", 30, [*PESMO[:4], "Random"]),
        ]
    ):
        halves = [_ratio(main, runs, draws) for draws in (DRAWS[::2], DRAWS[1::2])]
        seconds = median(choice_seconds(runs))
        rows.append([label, runs.method, *_cells(main, runs, pool=pool), *halves, seconds])
    return rows


def mesmoc() -> Table:
    header = ["Problems", "Method", "Regret", "MESMOC+ / this", "Void", "Strict regret"]
    rows: Table = [[*header, "The same ratio, strict", "Seconds"]]
    names = {"PESMO": "PESMOC", "MESMOC": "The first MESMOC"}
    for label, runs, main, pool in _blocks(
        [
            ("4 inputs", CONSTRAINED, 30, MESMOC),
            ("The same, 100 trials", CONSTRAINED, 100, ["MESMOC+", "PESMO", "BMOO"]),
            ("6 inputs", "gp-6d-constrained", 30, MESMOC),
            ("Seven", "seven", 30, MESMOC),
        ]
    ):
        row = [label, names.get(runs.method, runs.method), *_cells(main, runs, pool=pool)]
        infeasible = score_each(runs, lambda points: not all(p.truth.feasible for p in points))
        row += [count(infeasible), *_cells(main, runs, pool=pool, strict=True)]
        rows.append([*row, median(choice_seconds(runs))])
    return rows


def real_tasks() -> Table:
    """Compare each paper's method on its task with the strongest baseline there."""
    decoupled = "PESMO, decoupled", "MESMOC+, decoupled"
    rows: Table = [["Task", "Method", "Regret", "The first / this", "Strict regret"]]
    for label, runs, main, pool in _blocks(
        [
            ("MNIST network", "network", 100, ["PESMO", "Random", "SMSego", *decoupled]),
            ("Ensemble", "ensemble-constrained", 100, ["MESMOC+", "Random", "BMOO", decoupled[1]]),
        ]
    ):
        has_constraint = "network" not in runs.problems
        strict = mean(regrets(runs, strict=True, pool=pool), ".3f") if has_constraint else ""
        rows.append([label, runs.method, *_cells(main, runs, pool=pool), strict])
    return rows


def _pair_cells(one: Runs, other: Runs) -> list[Cell | str]:
    """Return both regrets, their ratio, and the strict ratio if there are constraints."""
    means = (mean(regrets(side), ".3f") for side in (one, other))
    strict = _ratio(one, other, strict=True) if one.problems == [CONSTRAINED] else ""
    return [*means, _ratio(one, other), strict]


def ppesmoc() -> Table:
    header = ["Batch", "Regret, PPESMOC", "Regret, sequential", "Their ratio", "The same, strict"]
    rows: Table = [[*header, "Seconds a batch, PPESMOC", "Seconds, sequential"]]
    for size in BATCH_SIZES:
        sides = [_more_runs(CONSTRAINED, m, batch=size) for m in (f"PPESMOC, {size}", "PESMO")]
        seconds = (median(choice_seconds(side)) for side in sides)
        rows.append([str(size), *_pair_cells(*sides), *seconds])
    return rows


def qpots() -> Table:
    pool = [_runs("qpots", m) for m in ("qPOTS, maximin", "qPOTS, Nyström", "qLogNEHVI", "Random")]
    return [
        ["Method", "Regret", "qPOTS / this", "Seconds"],
        *([runs.method, *_cells(pool[0], runs), median(choice_seconds(runs))] for runs in pool),
    ]


FAMILY_OF = {"PESMO": ("3 inputs", "gp-3d"), "MESMOC+": ("4 inputs, constrained", CONSTRAINED)}


def expensive_objective() -> Table:
    header = ["Sampler", "GP draws", "Regret, decoupled", "Regret, coupled", "Their ratio"]
    return [
        [*header, "The same, strict"],
        *(
            [m, label, *_pair_cells(_more_runs(family, f"{m}, expensive"), _more_runs(family, m))]
            for m, (label, family) in FAMILY_OF.items()
        ),
    ]


def effort() -> Table:
    rows: Table = [["Change", "GP draws", "Regret", "Default / this", "Seconds"]]
    for method, variant, change in [
        ("PESMO", "effort", "the papers' effort"),
        ("MESMOC+", "effort", "the papers' effort"),
        ("MESMOC+", "log", "`log_variance=True`"),
    ]:
        label, family = FAMILY_OF[method]
        runs, main = _more_runs(family, f"{method}, {variant}"), _more_runs(family, method)
        figures = *_cells(main, runs), median(choice_seconds(runs))
        rows.append([f"{method} with {change}", label, *figures])
    return rows


def exploit() -> Table:
    methods, noisy = ("PESMO", "MESMOC+", "PPESMOC"), range(1, 80, 2)
    rows: Table = [["Ratio of regrets, with `exploit=True`", "Runs", *methods]]
    for kind, names, n_trials in [
        ("synthetic", [*synthetic.MAIN], SYNTHETIC["n_trials"]),
        ("real tuning", sets.RECORDED, 60),
    ]:
        run = partial(observed, names, n_trials=n_trials, seeds=[0])
        ratios = (ratio(run(f"{m}, exploit"), run("GPSampler")) for m in methods)
        rows.append([f"Observed, to `GPSampler`'s: {kind}", str(len(names)), *ratios])
    plain = _runs(CONSTRAINED, "PESMO"), _runs(CONSTRAINED, "MESMOC+")
    sides = zip(methods, (*plain, _runs(CONSTRAINED, "PPESMOC, 4", batch=4)), strict=True)
    losses = (_ratio(runs._replace(method=f"{m}, exploit"), runs, noisy) for m, runs in sides)
    return [*rows, ["Recommended under noise, to `exploit=False`'s", str(len(noisy)), *losses]]


class Comparisons:
    def __init__(self, setting: str, constrained: bool) -> None:
        compare = partial(Job, "benchmarks.accuracy:compare", revision=WORKING_TREE)
        self._jobs = [compare(setting, constrained, seed) for seed in range(30)]

    def jobs(self) -> list[Job]:
        return self._jobs

    def values(self) -> list[Compared]:
        return [job.result() for job in self._jobs]


def _accuracy(method: str, column: int, problems: Sequence[Compared]) -> str:
    table = np.array([correlations(*problem.terms[method]) for problem in problems])
    whole, *terms = (f"{value:.2f}" for value in np.nanmedian(table, axis=0))
    peak = np.median([peak_height(*problem.terms[method]) for problem in problems])
    pooled = np.mean([problem.pooled for problem in problems])
    texts = whole, ", ".join(terms), f"{table[:, 0].min():.2f}", f"{peak:.1f}", f"{pooled:.0%}"
    return texts[column]


def accuracy() -> Table:
    rows: Table = [
        ["Data", "Constraint", "Method", "Whole", "Each term", "Worst", "Peak", "Pooled"]
    ]
    for setting, constrained in product(exact_entropy.SETTINGS, [False, True]):
        problems = Comparisons(setting, constrained)
        for method in "PESMO", "PPESMOC", "MESMOC+", "MESMOC+log":
            cells = (Cell(partial(_accuracy, method, column), problems) for column in range(5))
            rows.append([setting, "yes" if constrained else "no", method, *cells])
    return rows
