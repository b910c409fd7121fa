"""The papers' experiments. A draw is a problem and a seed, and odd draws have noise."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product

import numpy as np

from benchmarks.accuracy import Compared
from benchmarks.cache import Job
from benchmarks.methods import BATCH_SIZES
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.base import Array
from benchmarks.runner import Budget
from benchmarks.scores import Runs, choice_seconds, regrets
from benchmarks.tables import Cell, Table, mean, median, ratio
from tests.acquisition import exact_entropy
from tests.acquisition.comparison import correlations, peak_height

N_TRIALS = 40
N_TRIALS_SHORT = 30  # where a suggestion is slow, or the batches must divide the run
N_DRAWS = 20
N_DRAWS_REAL = 5
MIN_CORRELATION = 0.5  # An approximation below this has failed on a problem. The tests use it too.
CONSTRAINED = "gp-4d-constrained"
PESMO_RIVALS = "ParEGO", "SMSego", "EHI", "SUR", "Random"
MESMOC_RIVALS = "PESMO", "MESMOC", "BMOO", "Random"


def _runs(
    family: str, method: str, n_draws: int = N_DRAWS, n_trials: int = N_TRIALS, batch: int = 1
) -> Runs:
    return Runs([family], method, Budget(n_trials, workers=batch), range(n_draws), "front_of_means")


def _groups(
    groups: Sequence[tuple[str, str, int, Sequence[str]]],
) -> Iterator[tuple[str, Runs, list[Runs]]]:
    """Yield each row's label, its runs, and the runs of its group. The paper's method is first."""
    for label, family, n_draws, methods in groups:
        group = [_runs(family, method, n_draws) for method in methods]
        for runs in group:
            yield f"{label}, {n_draws} draws" if runs is group[0] else "", runs, group


def _ratio(main: Runs, runs: Runs, **scoring: object) -> Cell | str:
    """Return a cell with the regret of ``main`` over that of ``runs``, unless they are the same."""
    return "" if main == runs else ratio(regrets(main, **scoring), regrets(runs, **scoring))


def _cells(main: Runs, runs: Runs, **scoring: object) -> list[Cell | str]:
    """Return the mean regret of ``runs``, and that of ``main`` over it."""
    return [mean(regrets(runs, **scoring), ".3f"), _ratio(main, runs, **scoring)]


def pesmo() -> Table:
    rows: Table = [["Problems", "Method", "Regret", "PESMO / method", "Seconds"]]
    for label, runs, group in _groups(
        [
            ("2 objectives, 3 inputs", "gp-3d", 20, ["PESMO", "PESMO, decoupled", *PESMO_RIVALS]),
            ("4 objectives, 6 inputs", "gp-6d", 10, ["PESMO", "ParEGO", "SMSego", "Random"]),
        ]
    ):
        rows.append([label, runs.method, *_cells(group[0], runs), median(choice_seconds(runs))])
    return rows


def mesmoc() -> Table:
    rows: Table = [["Problems", "Method", "Regret", "MESMOC+ / method", "Strict ratio", "Seconds"]]
    decoupled = "MESMOC+, decoupled"
    for label, runs, group in _groups(
        [
            ("2 objectives, 4 inputs", CONSTRAINED, 20, ["MESMOC+", decoupled, *MESMOC_RIVALS]),
            ("4 objectives, 6 inputs", "gp-6d-constrained", 10, ["MESMOC+", *MESMOC_RIVALS]),
            ("Seven test functions", "seven", 14, ["MESMOC+", *MESMOC_RIVALS]),
        ]
    ):
        name = "PESMOC" if runs.method == "PESMO" else runs.method
        strict = _ratio(group[0], runs, strict=True)
        rows.append([label, name, *_cells(group[0], runs), strict, median(choice_seconds(runs))])
    return rows


def real_tasks() -> Table:
    """Compare each paper's method on its task with the strongest baseline there."""
    rows: Table = [["Task", "Method", "Regret", "Our sampler / method"]]
    for label, runs, group in _groups(
        [
            ("MNIST network", "network", N_DRAWS_REAL, ["PESMO", "SMSego", "Random"]),
            ("Tree ensemble", "ensemble-constrained", N_DRAWS_REAL, ["MESMOC+", "BMOO", "Random"]),
        ]
    ):
        rows.append([label, runs.method, *_cells(group[0], runs, pool=group)])
    return rows


def ppesmoc() -> Table:
    header = ["Batch size", "PPESMOC / sequential", "Strict ratio"]
    rows: Table = [[*header, "Seconds per batch, PPESMOC", "Seconds per batch, sequential"]]
    for size in BATCH_SIZES:
        methods = f"PPESMOC, {size}", "PESMO"
        sides = [_runs(CONSTRAINED, m, n_trials=N_TRIALS_SHORT, batch=size) for m in methods]
        seconds = (median(choice_seconds(side), ".2f") for side in sides)
        rows.append([str(size), _ratio(*sides), _ratio(*sides, strict=True), *seconds])
    return rows


def qpots() -> Table:
    methods = "qPOTS, maximin", "qPOTS, Nyström", "qLogNEHVI", "Random"
    group = [_runs("qpots", method, n_trials=N_TRIALS_SHORT) for method in methods]
    return [
        ["Method", "Regret", "Maximin / method", "Seconds"],
        *([runs.method, *_cells(group[0], runs), median(choice_seconds(runs))] for runs in group),
    ]


def expensive_objective() -> Table:
    rows: Table = [["Method and problems", "Regret, coupled", "Decoupled / coupled"]]
    for method, label, family, n_draws in [
        ("PESMO", "3 inputs", "gp-3d", 20),
        ("MESMOC+", "4 inputs, 2 constraints", CONSTRAINED, 10),
    ]:
        decoupled, coupled = (_runs(family, m, n_draws) for m in (f"{method}, expensive", method))
        rows.append([f"{method}, {label}, {n_draws} draws", *_cells(decoupled, coupled)])
    return rows


class Comparisons:
    def __init__(self, setting: str, constrained: bool) -> None:
        compare = partial(Job, "benchmarks.accuracy:compare", revision=WORKING_TREE)
        self._jobs = [compare(setting, constrained, seed) for seed in range(30)]

    def jobs(self) -> list[Job]:
        return self._jobs

    def values(self) -> list[Compared]:
        return [job.result() for job in self._jobs]


def accuracy() -> Table:
    groups = [Comparisons(*case) for case in product(exact_entropy.SETTINGS, [False, True])]

    def row(label: str, method: str) -> list[Cell | str]:
        def cell(text: Callable[[Array, Array], str]) -> Cell:
            def of_groups(*results: list[Compared]) -> str:
                terms = [problem.terms[method] for group in results for problem in group]
                whole = np.array([correlations(*pair)[0] for pair in terms])
                return text(whole, np.array([peak_height(*pair) for pair in terms]))

            return Cell(of_groups, *groups)

        return [
            label,
            cell(lambda whole, peaks: f"{np.median(whole):.2f}"),
            cell(lambda whole, peaks: f"{whole.min():.2f}"),
            cell(lambda whole, peaks: f"{(whole < MIN_CORRELATION).sum()} of {len(whole)}"),
            cell(lambda whole, peaks: f"{np.median(peaks):.1f}"),
        ]

    return [
        [
            "Method",
            "Median correlation",
            "Lowest correlation",
            f"Problems below {MIN_CORRELATION}",
            "Peak ratio",
        ],
        *(row(method, method) for method in ("PESMO", "PPESMOC", "MESMOC+")),
        row("MESMOC+, `log_variance=True`", "MESMOC+log"),
    ]
