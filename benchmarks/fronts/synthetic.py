"""The synthetic problems, by name.

Constrained problems come from pymoo where BoTorch's are faulty: its SRN has fourth powers, its
welded beam has the constraints' sign reversed, and its reference point for BNH and SRN is a
placeholder. Its ZDT3 lacks the factor ``g`` of the second objective.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from botorch.test_functions import multi_objective as botorch_problems
from botorch.test_functions.base import ConstrainedBaseTestProblem, MultiObjectiveTestProblem
from pymoo.problems import get_problem

from benchmarks.fronts import functions
from benchmarks.fronts.problem import Array, Synthetic, box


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


LISTED = {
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
    "gp-prior-a": functions.gp_prior_draw(seed=0),
    "gp-prior-b": functions.gp_prior_draw(seed=1),
}

HELD_OUT = {
    "zdt2": _from_botorch(botorch_problems.ZDT2(dim=5)),
    "zdt3": _from_pymoo("zdt3", n_var=5),
    "dtlz7": _from_botorch(botorch_problems.DTLZ7(dim=5)),
    "disc-brake": _from_botorch(botorch_problems.DiscBrake()),
    "c2-dtlz2": _from_botorch(botorch_problems.C2DTLZ2(dim=4)),
    "mixed": functions.mixed_inputs(),
}

SYNTHETIC = LISTED | HELD_OUT
