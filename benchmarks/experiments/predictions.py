"""How reliable ``recommend``, ``diagnose`` and ``StopWhenConverged`` are."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.experiments.fronts import KINDS, title
from benchmarks.problems import catalogue as sets
from benchmarks.problems.base import Array
from benchmarks.runner import Budget
from benchmarks.scores import Runs, Sample, regrets, score_each
from benchmarks.tables import Cell, Table, ratio, share

SEEDS = range(3)
TOLERATED_LOSS = 0.02  # the share of the hypervolume that stopping early may lose; by hand


class Untried(NamedTuple):
    """Every recommended point that no trial had tried: truth, values and stds ``(3, n, K)``."""

    runs: Runs

    def jobs(self) -> list:
        return self.runs.jobs()

    def values(self) -> Array:
        points = (point for job in self.jobs() for point in job.result() if point.is_untried)
        rows = [[point.truth.values, point.values, point.stds] for point in points]
        return np.reshape(rows, (-1, 3, 2)).swapaxes(0, 1)


def _covered(points: Array) -> Array:
    """Return which points have every true value within two standard deviations of the estimate."""
    truth, values, stds = points
    return (np.abs(truth - values) <= 2 * stds + 1e-6 * np.abs(truth)).all(axis=1)


def _most_missed(runs: Runs) -> Cell:
    def text(*tasks: Array) -> str:
        named = zip(map(_covered, tasks), map(title, runs.problems), strict=True)
        return "{} of {}, {}".format(*max(((~hit).sum(), len(hit), name) for hit, name in named))

    return Cell(text, *(Untried(runs._replace(problems=[name])) for name in runs.problems))


def _width(points: Array) -> str:
    """Return each objective's median standard deviation, relative to its predicted value."""
    return "{:.1%}, {:.1%}".format(*np.median(points[2] / np.abs(points[1]).clip(1e-12), axis=0))


def _ratio_in(region: str, one: Runs, other: Runs) -> Cell:
    return ratio(regrets(one, region=region), regrets(other, region=region), interval=False)


def coverage() -> Table:
    header = ["Tasks", "Untried points", "Covered", "Width", "Regret ratio, log", "Raw"]
    rows: Table = [[*header, "Most misses on one task"]]
    groups = {"Tuning": sets.tuned_on(sets.RECORDED), "Held out": sets.held_out(sets.RECORDED)}
    for label, names in (groups | KINDS | {"All": sets.RECORDED}).items():
        runs = Runs(names, "qPOTS", Budget(60), SEEDS)
        recommended = runs._replace(inspection="recommended")
        texts = (lambda p: str(p.shape[1])), (lambda p: f"{_covered(p).mean():.1%}"), _width
        ratios = (_ratio_in(region, recommended, runs) for region in ("usual", "raw"))
        cells = (Cell(text, Untried(recommended)) for text in texts)
        rows.append([label, *cells, *ratios, _most_missed(recommended)])
    return rows


def verdicts() -> Table:
    header = ["Sampler", "Parameters", "Trials", "Quadratic called predictable"]
    rows: Table = [[*header, "Noise called unpredictable"]]
    for method, d, n in ("Random", 2, 20), ("Random", 5, 40), ("Random", 10, 60), ("qPOTS", 5, 40):
        runs = Runs([f"bowl-and-noise-{d}"], method, Budget(n), range(15), "verdicts")
        correct = (share(score_each(runs, lambda pair, i=i: (int(pair[i]), 1))) for i in (0, 1))
        rows.append([method, str(d), str(n), *correct])
    return rows


def convergence() -> Table:
    def row(label: str, names: Sequence[str]) -> list[Cell | str]:
        runs = Runs(names, "qPOTS", Budget(200), [0])
        stops = runs._replace(inspection="stopping_point")

        def loss(name: str, seed: int) -> float:
            early, late = (
                regrets(runs, at).score(name, seed) for at in (stops.result(name, seed), 200)
            )
            return 1 - (1 - early) / (1 - late) if late < 1 else 0.0

        lengths, losses = score_each(stops, int), Sample(loss, [stops])
        cells: list[tuple[Callable[[Array], str], Sample]] = [
            (lambda n: str((n < 200).sum()), lengths),
            (lambda n: f"{1 - n.mean() / 200:.0%}", lengths),
            (lambda lost: str((lost < TOLERATED_LOSS).sum()), losses),
            (lambda lost: f"{lost.max():.1%}", losses),
        ]
        return [label, str(len(names)), *(Cell(*cell) for cell in cells)]

    return [
        ["Problems", "Runs", "Stopped early", "Trials saved", "Lost under 2%", "Most lost"],
        row("Real tuning", sets.RECORDED),
    ]
