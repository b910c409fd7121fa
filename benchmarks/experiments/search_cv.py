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
from benchmarks.tables import Cell, Table, mean, median, ratio, share

SEEDS = range(5)
DATA = {
    "german": ("German Credit, AUC", "GERMAN_CREDIT_FILE"),
    "eights": ("MNIST's 8s, average precision", "MNIST_DATA"),
    "bleu": ("BLEU of translators, R²", "NMT_DATA"),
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
    def ours(score: Callable[[Result], object]) -> _Scores:
        return _Scores(datasets, "pareto", lambda result, name: score(result))

    pareto, *peers = (_Scores(datasets, search, _regret) for search in SEARCHES)
    return [
        *(label, mean(pareto, ".2f"), *(ratio(pareto, peer) for peer in peers)),
        median(ours(lambda result: result.overhead_share), ".0%"),
        share(ours(lambda result: (int(result.chosen[0] > result.default[0]), 1))),
        share(ours(lambda result: (int((result.chosen > result.default).all()), 1))),
    ]


def search_cv() -> Table:
    header = ["", "Regret", "Over `RandomizedSearchCV`'s", "Over TPE's", "Time outside the folds"]
    return [
        [*header, "Choice scores below the defaults", "And is larger too"],
        *(_row(label, [name]) for name, (label, _) in DATA.items()),
        _row("All", [*DATA]),
    ]
