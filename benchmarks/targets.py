"""Each problem's reference point, best possible hypervolume, and mean steps of a training.

They are stored in ``targets.json``. ``python -m benchmarks.targets NAME ...`` rebuilds entries.
"""

import json
import sys
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize

from benchmarks.problems.base import Array, Problem, Tuning, from_unit_cube
from benchmarks.problems.catalogue import PROBLEMS
from benchmarks.problems.synthetic import Synthetic

PATH = Path(__file__).with_name("targets.json")
NADIR_MARGIN = 0.1  # how far the reference point lies past the front, as a share of its extent
N_RESTARTS = 2  # of NSGA-II, for a problem without published figures; by hand


class Target(NamedTuple):
    reference_point: list[float]
    best_hypervolume: float


@cache
def stored() -> dict[str, dict[str, Any]]:
    return json.loads(PATH.read_text())


def mean_training(problem: Problem, unit: str) -> float:
    """Return the mean cost in ``unit`` of a random setting's training, or 1 for a live task."""
    return 1.0 if unit == "trials" or problem.is_live else stored()[problem.name][unit]


def hypervolume(values: Array, reference_point: Sequence[float]) -> float:
    if len(reference_point) == 1:
        return float(reference_point[0] - values.min(initial=reference_point[0]))
    return float(moocore.hypervolume(values, ref=reference_point)) if len(values) else 0.0


def target_of(problem: Problem) -> Target:
    if problem.name in stored():
        return Target(*stored()[problem.name]["target"])
    if problem.name not in _draws:
        _draws[problem.name] = _target_of_draw(problem)
    return _draws[problem.name]


_draws: dict[str, Target] = {}


def _target_of_draw(problem: Synthetic) -> Target:
    """Return the target of a problem drawn from a Gaussian process prior, by searching it."""
    # Imported here so that ``make bench`` does not depend on the package's private modules.
    from benchmarks.search import pareto_set
    from optuna_mobo._domain.axes import Numeric
    from optuna_mobo._domain.domain import Domain

    def evaluate(x: Array) -> tuple[Array, Array]:
        values, constraints = np.hsplit(problem.function(x), [problem.k])
        return values, constraints.clip(0).sum(1)

    d, reference = len(problem.space), list(problem.reference_point)
    _, front = pareto_set(evaluate, Domain((Numeric(0, 1),) * d), np.empty((0, d)), generations=60)
    return Target(reference, hypervolume(front, reference))


def tuning_target(best: Array, random: Array) -> Target:
    """Return a target for the best values and those of random settings, both as base-10 logarithms.

    It lies 10% past the best front, but within a random setting's median error. That error is then
    doubled, because a short study reaches few points that are so good.
    """
    error, cost = _past_nadir(moocore.filter_dominated(best))
    reference = [float(min(error, np.median(random[:, 0])) + np.log10(2)), cost]
    return Target(reference, hypervolume(best, reference))


def _past_nadir(front: Array) -> list[float]:
    return (front.max(axis=0) + NADIR_MARGIN * np.ptp(front, axis=0)).tolist()


def _tuning_entry(problem: Tuning) -> dict[str, Any]:
    trainings = problem.random_trainings()
    random = np.array([training.truth.values for training in trainings])
    return {
        "target": tuning_target(*map(problem.scaled, (problem.best_values(random), random))),
        "steps": np.mean([len(training.seconds) for training in trainings]),
    }


def _synthetic_entry(problem: Synthetic) -> dict[str, Any]:
    """Return the published figures where they exist, and otherwise those of a long search."""
    if problem.reference_point is not None and problem.best_hypervolume is not None:
        return {"target": Target(list(problem.reference_point), problem.best_hypervolume)}
    archiving = _Archiving(problem)
    for seed in range(N_RESTARTS):
        algorithm = NSGA2(pop_size=200, eliminate_duplicates=False)
        minimize(archiving, algorithm, ("n_gen", 200), seed=seed)
    front = moocore.filter_dominated(np.vstack(archiving.archive))
    reference = list(problem.reference_point or _past_nadir(front))
    return {"target": Target(reference, hypervolume(front, reference))}


class _Archiving(PymooProblem):
    """The problem on the unit cube, keeping the objectives of every feasible point it sees."""

    def __init__(self, problem: Synthetic) -> None:
        super().__init__(len(problem.space), problem.k, problem.n_constraints, xl=0, xu=1)
        self.problem = problem
        self.archive: list[Array] = []

    def _evaluate(self, x: Array, out: dict[str, Array]) -> None:
        outputs = self.problem.outputs([from_unit_cube(self.problem.space, row) for row in x])
        out["F"], out["G"] = np.hsplit(outputs, [self.n_obj])
        self.archive.append(out["F"][(out["G"] <= 0).all(axis=1)])


def main(names: Sequence[str]) -> None:
    for name in names:
        problem = PROBLEMS[name]
        entry = _tuning_entry if isinstance(problem, Tuning) else _synthetic_entry
        stored()[name] = entry(problem)
        lines = [f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in stored().items()]
        PATH.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(sys.argv[1:])
