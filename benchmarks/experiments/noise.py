"""Whether ``recommend`` can be believed under noise, and what known standard errors are worth."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.cache import Job
from benchmarks.noise import OWN_PROBLEMS, Point, problem_named
from benchmarks.packages import LAST_RELEASE, WORKING_TREE
from benchmarks.problems.base import Array
from benchmarks.scores import regret
from benchmarks.tables import Cell, Table, ratio
from benchmarks.targets import Target, target_of

SEEDS = range(10)
SYNTHETIC = "bowls", "branin-currin", "slope", "bnh", "srn", "osy"
TABULAR = "protein-size", "vehicle", "cifar10"
QPOTS, NEHVI = "optuna_mobo:QPOTSSampler", "benchmarks.peers.known_noise:KnownNoiseNEHVI"


class Fronts(NamedTuple):
    """A score of the recommended points, for each case, length and seed."""

    score: Callable[[str, list[Point]], object]
    cases: Sequence[tuple[str, str]]  # a problem and a noise level
    lengths: Sequence[int] = (20, 60)
    seeds: Sequence[int] = SEEDS
    revision: str = WORKING_TREE
    sampler: str = QPOTS
    gives_errors: bool = False

    def job(self, name: str, level: str, n_trials: int, seed: int) -> Job:
        arguments = name, level, seed, max(self.lengths), self.sampler, self.gives_errors
        run = Job("benchmarks.noise:run", *arguments, revision=self.revision)
        return Job("benchmarks.noise:recommended", name, run, n_trials, revision=self.revision)

    def jobs(self) -> list[Job]:
        return [self.job(*c, n, s) for c in self.cases for n in self.lengths for s in self.seeds]

    def values(self) -> Array:
        """Return the scores ``(cases x lengths, seeds, ...)``."""
        return np.array(
            [
                [self.score(name, self.job(name, level, n, seed).result()) for seed in self.seeds]
                for name, level in self.cases
                for n in self.lengths
            ]
        )


def true_regret(name: str, points: list[Point]) -> float:
    """Return the hypervolume regret of the true values. Infeasible points add nothing."""
    problem = problem_named(name)
    if name in OWN_PROBLEMS:
        target = Target(problem.reference_point, problem.best_hypervolume)
    else:
        target = target_of(problem, "usual")
    return regret([point.truth for point in points], problem, target)


def covered(name: str, points: list[Point]) -> tuple[int, int]:
    """Return how many values lie within two stated deviations of the truth, and of how many."""
    truth, values, stds = np.array([(p.truth.values, p.values, p.stds) for p in points]).T.swapaxes(
        0, 1
    )
    return (np.abs(truth - values) <= 2 * stds + 1e-6 * np.abs(truth)).sum(), values.size


def infeasible(name: str, points: list[Point]) -> tuple[int, int]:
    """Return how many points that are called 95% feasible are infeasible, and of how many."""
    called = [point for point in points if point.feasibility >= 0.95 and point.truth.constraints]
    return sum(not point.truth.feasible for point in called), len(called)


def _percent(counts: Array) -> str:
    hits, total = counts.sum(axis=(0, 1))
    return f"{hits / total:.0%}"


def _row(label: str, cases: Sequence[tuple[str, str]], seeds: Sequence[int] = SEEDS) -> list:
    def both(score: Callable) -> list[Fronts]:
        return [Fronts(score, cases, seeds=seeds, revision=r) for r in (WORKING_TREE, LAST_RELEASE)]

    shares: list = [Cell(_percent, fronts) for fronts in both(covered)]
    if any(name in SYNTHETIC and problem_named(name).n_constraints for name, _ in cases):
        shares += [Cell(_percent, fronts) for fronts in both(infeasible)]
    else:
        shares += ["", ""]
    volumes = [Cell(lambda regrets: f"{1 - regrets.mean():.3f}", f) for f in both(true_regret)]
    return [label, *shares, *volumes]


def calibration() -> Table:
    noisy = [(name, level) for name in SYNTHETIC for level in ("low", "high")]
    noisy += [(name, "recorded") for name in TABULAR]
    figures = "Covered", "Infeasible", "Hypervolume"
    return [
        ["Problem, noise", *(text for figure in figures for text in (figure, f"`{LAST_RELEASE}`"))],
        *(_row(f"`{name}`, {level}", [(name, level)]) for name, level in noisy),
        _row("All of these", noisy),
        _row("The synthetic ones without noise", [(name, "none") for name in SYNTHETIC], range(3)),
    ]


def standard_errors() -> Table:
    def row(label: str, names: Sequence[str]) -> list:
        without = Fronts(true_regret, [(name, "mixed") for name in names], lengths=[30])
        given = without._replace(gives_errors=True)
        coverage = Cell(_percent, given._replace(score=covered))
        return [label, ratio(given, without), ratio(given, given._replace(sampler=NEHVI)), coverage]

    names = "bowls", "branin-currin"
    return [
        ["Problem", "Regret over that without errors", "Over qLogNEHVI's with errors", "Covered"],
        *(row(f"`{name}`", [name]) for name in names),
        row("Both", names),
    ]
