"""The synthetic problems, by name.

Constrained problems come from pymoo where BoTorch's are faulty: its SRN has fourth powers, its
welded beam has the constraints' sign reversed, and its reference point for BNH and SRN is a
placeholder. Its ZDT3 lacks the factor ``g`` of the second objective.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import torch
from botorch.test_functions import multi_objective as botorch_problems
from botorch.test_functions.base import ConstrainedBaseTestProblem, MultiObjectiveTestProblem
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from pymoo.problems import get_problem

from benchmarks.problems import functions
from benchmarks.problems.base import (
    Array,
    FixedSpaceProblem,
    Outcome,
    Params,
    Rng,
    Space,
    Training,
    sobol_points,
)

NOISE_SHARE = 0.1
LENGTH_PER_DIAGONAL = 0.25
SEVEN = ("bnh", "srn", "tnk", "osy", "constr", "truss", "welded-beam")


@dataclass(frozen=True)
class Synthetic(FixedSpaceProblem):
    """A cheap function, with its published reference point and best hypervolume, if any."""

    space: Space
    k: int  # objectives
    function: functions.Function
    reference_point: Sequence[float] | None = None
    best_hypervolume: float | None = None
    noise: Array | float = 0.0  # each output's standard deviation
    name: str = ""

    @property
    def metric_names(self) -> list[str]:
        return [f"values_{index}" for index in range(self.k)]

    @property
    def n_constraints(self) -> int:
        return len(self.spread) - self.k

    @cached_property
    def spread(self) -> Array:
        """Each output's standard deviation over the domain."""
        return self.outputs(sobol_points(self.space, 1024, seed=0)).std(axis=0)

    def outputs(self, points: Sequence[Params]) -> Array:
        rows = [[d.to_internal_repr(p[name]) for name, d in self.space.items()] for p in points]
        return self.function(np.array(rows, dtype=float))

    def train(self, params: Params, rng: Rng) -> Training:
        truth = self.outputs([params])[0]
        rows = (truth + self.noise * rng.standard_normal(len(truth))).tolist(), truth.tolist()
        return Training(*(Outcome(row[: self.k], row[self.k :]) for row in rows))


class SyntheticWithOwnStart(Synthetic):
    def shared_trials(self, seed: int) -> list[Params]:
        return []


def box(lower: Sequence[float], upper: Sequence[float]) -> Space:
    return {
        f"x{index}": FloatDistribution(float(low), float(high))
        for index, (low, high) in enumerate(zip(lower, upper, strict=True))
    }


def unit_cube(n_inputs: int) -> Space:
    return box([0] * n_inputs, [1] * n_inputs)


def _from_botorch(source: MultiObjectiveTestProblem) -> Synthetic:
    def function(x: Array) -> Array:
        inputs = torch.from_numpy(x)
        outputs = [source.evaluate_true(inputs)]
        if isinstance(source, ConstrainedBaseTestProblem):
            outputs.append(-source.evaluate_slack_true(inputs))
        return torch.cat(outputs, dim=-1).numpy()

    try:
        best = float(source.max_hv)
    except NotImplementedError:
        best = None
    space = box(*source.bounds.tolist())
    return Synthetic(space, source.num_objectives, function, source.ref_point.tolist(), best)


def _from_pymoo(
    name: str, *, reference_of: MultiObjectiveTestProblem | None = None, **options: int
) -> Synthetic:
    source = get_problem(name, **options)
    evaluate = partial(source.evaluate, return_values_of=["F", "G"])
    reference = None if reference_of is None else reference_of.ref_point.tolist()
    space = box(source.xl, source.xu)
    return Synthetic(space, source.n_obj, lambda x: np.hstack(evaluate(x)), reference)


def _constrained_draw(seed: int) -> Synthetic:
    function = functions.matern_draw(np.random.default_rng(seed), 4, 4, 0.5, n_features=512)
    return Synthetic(unit_cube(4), 2, function)


_MIXED_SPACE = unit_cube(3) | {
    "width": IntDistribution(0, 10),
    "depth": IntDistribution(1, 5),
    "design": CategoricalDistribution(("a", "b", "c", "d")),
}

MAIN = {
    "branin-currin": _from_botorch(botorch_problems.BraninCurrin()),
    "zdt1": _from_botorch(botorch_problems.ZDT1(dim=10)),
    "dtlz1": _from_botorch(botorch_problems.DTLZ1(dim=5)),
    "dtlz2": _from_botorch(botorch_problems.DTLZ2(dim=6, num_objectives=3)),
    "vehicle-safety": _from_botorch(botorch_problems.VehicleSafety()),
    "penicillin": replace(
        _from_botorch(botorch_problems.Penicillin()), function=functions.penicillin
    ),
    "car-side-impact": _from_botorch(botorch_problems.CarSideImpact()),
    "bnh": _from_pymoo("bnh"),
    "srn": _from_pymoo("srn"),
    "tnk": _from_pymoo("tnk"),
    "osy": _from_pymoo("osy", reference_of=botorch_problems.OSY()),
    "constr": _from_botorch(botorch_problems.CONSTR()),
    # pymoo lets a bar's area be zero, where the stress is infinite. No feasible bar is this thin.
    "truss": replace(_from_pymoo("truss2d"), space=box([1e-5, 1e-5, 1], [0.01, 0.01, 3])),
    "welded-beam": _from_pymoo("welded_beam", reference_of=botorch_problems.WeldedBeam()),
    "gp-prior-a": _constrained_draw(seed=0),
    "gp-prior-b": _constrained_draw(seed=1),
}

HELD_OUT = {
    "zdt2": _from_botorch(botorch_problems.ZDT2(dim=5)),
    "zdt3": _from_pymoo("zdt3", n_var=5),
    "dtlz7": _from_botorch(botorch_problems.DTLZ7(dim=5)),
    "disc-brake": _from_botorch(botorch_problems.DiscBrake()),
    "c2-dtlz2": _from_botorch(botorch_problems.C2DTLZ2(dim=4)),
    "mixed": Synthetic(_MIXED_SPACE, 2, functions.mixed_inputs),
}

PROBLEMS = {name: replace(problem, name=name) for name, problem in (MAIN | HELD_OUT).items()}


def noisy(name: str, draw: int = 1) -> Synthetic:
    return replace(PROBLEMS[name], noise=NOISE_SHARE * PROBLEMS[name].spread)


def is_noisy(draw: int) -> bool:
    """Every other draw has noise, so that any number of draws covers both of the papers' cases."""
    return draw % 2 == 1


@cache
def prior_draw(n_inputs: int, k: int, n_constraints: int, std: float, draw: int) -> Synthetic:
    """Each constraint holds on half the cube. The reference point is each objective's worst."""
    rng = np.random.default_rng([n_inputs, k, n_constraints, draw])
    length = LENGTH_PER_DIAGONAL * math.sqrt(n_inputs)
    uncentred = functions.matern_draw(rng, n_inputs, k + n_constraints, length, n_features=256)
    sample = uncentred(rng.random((1024, n_inputs)))
    centre = np.median(sample, axis=0)
    return Synthetic(
        unit_cube(n_inputs),
        k,
        lambda x: uncentred(x) - centre,
        (sample - centre)[:, :k].max(axis=0).tolist(),
        noise=std * is_noisy(draw),
        name=f"prior-{n_inputs}-{k}-{n_constraints}/{draw}",
    )


def one_of_seven(draw: int) -> Synthetic:
    name = SEVEN[draw % len(SEVEN)]
    return noisy(name) if is_noisy(draw) else PROBLEMS[name]


def qpots_problem(draw: int) -> Synthetic:
    """The paper's two synthetic problems in turn, always with its noise."""
    return replace(PROBLEMS[["branin-currin", "dtlz1"][draw % 2]], noise=math.sqrt(1e-3))


def bowl_and_noise(n_inputs: int, draw: int) -> Synthetic:
    """The second objective is nothing but noise."""
    centre = np.random.default_rng([draw, 1]).random(n_inputs)

    def function(x: Array) -> Array:
        bowl = ((x - centre) ** 2 / np.arange(1, n_inputs + 1)).sum(axis=1)
        return np.column_stack([bowl, np.zeros(len(x))])

    return SyntheticWithOwnStart(
        unit_cube(n_inputs), 2, function, noise=np.array([0.0, 1.0]), name="bowl"
    )


# Problems that are made when a run needs them, from its seed.
FAMILIES = {
    **{f"{name}, noisy": partial(noisy, name) for name in PROBLEMS},
    **{f"bowl-and-noise-{n}": partial(bowl_and_noise, n) for n in (2, 5, 10)},
    "gp-3d": partial(prior_draw, 3, 2, 0, 0.1),
    "gp-6d": partial(prior_draw, 6, 4, 0, 0.1),
    "gp-4d-constrained": partial(prior_draw, 4, 2, 2, 0.1**0.5),
    "gp-6d-constrained": partial(prior_draw, 6, 4, 2, 0.1**0.5),
    "seven": one_of_seven,
    "qpots": qpots_problem,
}
