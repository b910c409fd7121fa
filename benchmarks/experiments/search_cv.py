"""``ParetoSearchCV`` against ``RandomizedSearchCV`` and TPE, on untouched test rows."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import moocore
import numpy as np

from benchmarks.cache import Job
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.base import Array
from benchmarks.scores import REGRET_FLOOR
from benchmarks.search_cv import SEARCHES, Result
from benchmarks.tables import Cell, Table, ratio, share

SEEDS = range(4)
DATA = {
    "german": ("German Credit (AUC)", "GERMAN_CREDIT_FILE"),
    "eights": ("MNIST, 8 or not (average precision)", "MNIST_DATA"),
    "bleu": ("Predicting translation quality (R²)", "NMT_DATA"),
}


def _job(search: str, dataset: str, seed: int) -> Job:
    if not (path := os.environ.get(variable := DATA[dataset][1])):
        raise ValueError(f"{dataset} needs data. Set {variable}; see docs/benchmarks.")
    call = "benchmarks.search_cv:run", search, dataset, path, seed
    return Job(*call, revision=WORKING_TREE, data=Path(path))


def _results(search: str, dataset: str) -> list[Result]:
    return [_job(search, dataset, seed).result() for seed in SEEDS]


class _Scores(NamedTuple):
    datasets: list[str]
    search: str
    score: Callable[[Result, str], object]

    def jobs(self) -> list[Job]:
        return [_job(s, name, seed) for name in self.datasets for s in SEARCHES for seed in SEEDS]

    def values(self) -> Array:
        return np.array(
            [[self.score(r, name) for r in _results(self.search, name)] for name in self.datasets]
        )


def _regret(result: Result, dataset: str) -> float:
    """Return the hypervolume regret, against the front of all runs together.

    The reference point is a random setting's median loss, and the largest size.
    """
    random = np.vstack([run.tried for run in _results("randomized", dataset)])
    reference = [np.median(random[:, 0]), random[:, 1].max()]
    pooled = np.vstack([run.front for search in SEARCHES for run in _results(search, dataset)])
    achieved, best = (moocore.hypervolume(front, ref=reference) for front in (result.front, pooled))
    return max(1 - achieved / best, REGRET_FLOOR)


def _row(label: str, datasets: list[str]) -> list[Cell | str]:
    ours, *peers = (_Scores(datasets, search, _regret) for search in SEARCHES)
    seconds = [_Scores(datasets, search, lambda run, name: run.cpu_seconds) for search in SEARCHES]
    is_worse = _Scores(
        datasets, "pareto", lambda run, name: (int(run.chosen[0] > run.default[0]), 1)
    )
    return [
        label,
        *(ratio(ours, peer) for peer in peers),
        ratio(*seconds[:2], interval=False),
        share(is_worse),
    ]


def search_cv() -> Table:
    header = ["Data and score", "Regret / random search's", "Regret / TPE's"]
    return [
        [
            *header,
            "CPU time / random search's",
            "Seeds where the untuned model beat `best_params_`",
        ],
        *(_row(label, [name]) for name, (label, _) in DATA.items()),
        _row("All", [*DATA]),
    ]
