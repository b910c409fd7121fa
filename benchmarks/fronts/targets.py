"""Each synthetic problem's reference point and best hypervolume, HV*.

They are stored in ``targets.json``. ``python -m benchmarks.fronts.targets`` rebuilds it.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem as PymooProblem
from pymoo.optimize import minimize

from benchmarks.fronts.problem import Array, Synthetic, from_unit_cube
from benchmarks.fronts.synthetic import SYNTHETIC

PATH = Path(__file__).with_name("targets.json")
NADIR_MARGIN = 0.1
POPULATION = 200
GENERATIONS = 200
RESTARTS = 2


class Target(NamedTuple):
    reference_point: list[float]
    best_hypervolume: float


@cache
def stored_target(problem: str) -> Target:
    return Target(**json.loads(PATH.read_text())[problem])


def hypervolume(values: Array, reference_point: list[float]) -> float:
    return float(moocore.hypervolume(values, ref=reference_point))


def compute_target(problem: Synthetic) -> Target:
    """The published figures where they exist, and a long search for those that do not."""
    if problem.reference_point is not None and problem.best_hypervolume is not None:
        return Target(list(problem.reference_point), problem.best_hypervolume)
    front = moocore.filter_dominated(np.vstack([_search(problem, s) for s in range(RESTARTS)]))
    beyond_nadir = front.max(axis=0) + NADIR_MARGIN * np.ptp(front, axis=0)
    reference_point = list(problem.reference_point or beyond_nadir.tolist())
    return Target(reference_point, hypervolume(front, reference_point))


class _Archiving(PymooProblem):
    """The problem on the unit cube, keeping the objectives of every feasible point it sees."""

    def __init__(self, problem: Synthetic) -> None:
        n_constraints = len(problem.spread) - problem.n_objectives
        super().__init__(len(problem.space), problem.n_objectives, n_constraints, xl=0, xu=1)
        self.problem = problem
        self.archive: list[Array] = []

    def _evaluate(self, x: Array, out: dict[str, Array]) -> None:
        outputs = self.problem.outputs([from_unit_cube(self.problem.space, row) for row in x])
        out["F"], out["G"] = np.hsplit(outputs, [self.n_obj])
        self.archive.append(out["F"][(out["G"] <= 0).all(axis=1)])


def _search(problem: Synthetic, seed: int) -> Array:
    archiving = _Archiving(problem)
    algorithm = NSGA2(POPULATION, eliminate_duplicates=False)
    minimize(archiving, algorithm, ("n_gen", GENERATIONS), seed=seed)
    return np.vstack(archiving.archive)


def main() -> None:
    rows = (
        f'  "{name}": {json.dumps(compute_target(problem)._asdict())}'
        for name, problem in SYNTHETIC.items()
    )
    PATH.write_text("{\n" + ",\n".join(rows) + "\n}\n")


if __name__ == "__main__":
    main()
