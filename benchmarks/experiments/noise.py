"""Whether ``recommend`` can be believed under noise, and what known standard errors are worth."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.cache import Job
from benchmarks.noise import OWN_PROBLEMS, Point, problem_named
from benchmarks.packages import WORKING_TREE
from benchmarks.problems.base import Array
from benchmarks.scores import regret
from benchmarks.tables import Cell, Table, mean, ratio
from benchmarks.targets import Target, target_of
from benchmarks.wide import runs as wide

SEEDS = range(10)
SYNTHETIC = "bowls", "branin-currin", "slope", "bnh", "srn", "osy"
TABULAR = (
    "HPOLib/protein_structure/val_loss+model_size",
    "HPOBench/vehicle/val_acc+train_time",
    "NASBench201/cifar10/val_acc+latency",
)
QPOTS, NEHVI = "optuna_mobo:QPOTSSampler", "benchmarks.peers.botorch:KnownNoiseNEHVISampler"


class Fronts(NamedTuple):
    """A score of the recommended points, for each case, length and seed."""

    score: Callable[[str, list[Point]], object]
    cases: Sequence[tuple[str, str]]  # a problem and a noise level
    lengths: Sequence[int] = (20, 60)
    seeds: Sequence[int] = SEEDS
    sampler: str = QPOTS
    gives_errors: bool = False

    def job(self, name: str, level: str, n_trials: int, seed: int) -> Job:
        arguments = name, level, seed, max(self.lengths), self.sampler, self.gives_errors
        run = Job("benchmarks.noise:run", *arguments, revision=WORKING_TREE)
        return Job("benchmarks.noise:recommended", name, run, n_trials, revision=WORKING_TREE)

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
    problem, front = problem_named(name), [point.truth for point in points]
    if name in TABULAR:
        return wide.regret(name, front, "log")
    if name in OWN_PROBLEMS:
        target = Target(problem.reference_point, problem.best_hypervolume)
    else:
        target = target_of(problem)
    return regret(front, problem, target)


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


def calibration() -> Table:
    def row(label: str, cases: Sequence[tuple[str, str]]) -> list[Cell | str]:
        fronts = Fronts(covered, cases, seeds=range(5))
        has_constraints = any(n in SYNTHETIC and problem_named(n).n_constraints for n, _ in cases)
        wrong = Cell(_percent, fronts._replace(score=infeasible)) if has_constraints else ""
        regrets = mean(fronts._replace(score=true_regret), ".2f")
        return [label, Cell(_percent, fronts), wrong, regrets]

    constrained = [name for name in SYNTHETIC if problem_named(name).n_constraints]
    groups = {
        "Unconstrained": [name for name in SYNTHETIC if name not in constrained],
        "Constrained, except OSY": [name for name in constrained if name != "osy"],
        "OSY": ["osy"],
    }
    return [
        ["Problems", "Covered", "Infeasible", "Regret"],
        *(
            row(f"{label}, {level} noise", [(name, level) for name in names])
            for label, names in groups.items()
            for level in ("low", "high")
        ),
        row("Tabular benchmarks, recorded noise", [(name, "recorded") for name in TABULAR]),
    ]


def standard_errors() -> Table:
    def row(label: str, names: Sequence[str]) -> list:
        without = Fronts(true_regret, [(name, "mixed") for name in names], lengths=[30])
        given = without._replace(gives_errors=True)
        coverage = Cell(_percent, given._replace(score=covered))
        return [label, ratio(given, without), ratio(given, given._replace(sampler=NEHVI)), coverage]

    names = "bowls", "branin-currin"
    return [
        ["Problem", "Regret, with / without standard errors", "qPOTS / qLogNEHVI", "Covered"],
        row("Two quadratics", names[:1]),
        row("Branin-Currin", names[1:]),
        row("Both problems", names),
    ]
