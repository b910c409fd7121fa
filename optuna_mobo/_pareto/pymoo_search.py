"""pymoo's NSGA-II behind the interface of ``nsga2.py``: the search that the qPOTS paper uses."""

from typing import Any

from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.optimize import minimize

from optuna_mobo._pareto.nsga2 import Evaluate, Population, SearchDomain
from optuna_mobo._tensors import Array, Rng


def pymoo_nsga2(
    evaluate: Evaluate, domain: SearchDomain, start: Array, size: int, generations: int, rng: Rng
) -> Population:
    """Return the last generation for one problem: ``start`` is ``(1, any, d)``."""

    class Adapter(Problem):
        def _evaluate(self, x: Array, out: dict[str, Array], *args: Any, **kwargs: Any) -> None:
            (out["F"],), (out["G"],) = evaluate(x[None])

    class SnapToDomain(Repair):
        def _do(self, problem: Problem, x: Array, **kwargs: Any) -> Array:
            return domain.snap(x)

    n_objectives = evaluate(start[:, :1])[0].shape[-1]
    low, high = start[0].min(0).clip(max=0), start[0].max(0).clip(min=1)
    problem = Adapter(n_var=start.shape[-1], n_obj=n_objectives, n_ieq_constr=1, xl=low, xu=high)
    # pymoo's search for distinct offspring stalls in a small discrete space.
    algorithm = NSGA2(size, sampling=start[0], repair=SnapToDomain(), eliminate_duplicates=False)
    seed = int(rng.integers(2**31))
    last = minimize(problem, algorithm, ("n_gen", generations + 1), seed=seed).pop
    return Population(last.get("X")[None], last.get("F")[None], last.get("G").T)
