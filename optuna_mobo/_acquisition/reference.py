"""The box in which hypervolume is measured, when the user has not said.

``docs/qpots.md`` gives the reason for each step.
"""

import moocore
import numpy as np

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._pareto.subsets import worth_the_trade
from optuna_mobo._tensors import Array, Rng, to_numpy

_MARGIN = 0.1  # past the front, in spans of the front
_WIDE_SHARE = 0.5  # of picks, whose box takes in a typical start-up trial
_N_TYPICAL = 10
_PLAUSIBLE = 0.3  # the probability of feasibility at which a prediction extends the front
_LEAST_TRADE = 0.01  # the least gain in one objective that is worth a whole span of another


def infer_reference(problem: Problem, pareto_set: Array, floor: Array, rng: Rng) -> Array:
    """A little past the worst values on the front, observed or predicted on ``pareto_set``."""
    model, k = problem.model, problem.model.n_objectives
    (mean,), (variance,) = model.posterior.moments(model.tensor(pareto_set))
    plausible = to_numpy(model.log_feasibility(mean, variance).exp()) > _PLAUSIBLE
    predicted = to_numpy(model.warp.raw(mean)[:k]).T[plausible]
    front = np.maximum(np.vstack([problem.front[1], predicted]), floor)
    front = front[moocore.is_nondominated(front)]

    # Points that are barely best in one objective, and far worse in another, would stretch the box.
    ideal, least = front.min(axis=0), _MARGIN * to_numpy(model.warp.unit)[:k, 0]
    nadir = front[worth_the_trade(front, _LEAST_TRADE, least)].max(axis=0)
    span = np.maximum(nadir - ideal, least)
    reference = nadir + _MARGIN * span

    # A front that has shrunk towards one end would keep the search there. With more objectives a
    # front has a whole rim, and a wider box only feeds it.
    if k == 2 and rng.random() < _WIDE_SHARE:
        first = model.posterior.mean(model.tensor(problem.observed[:_N_TYPICAL])).mean(0)
        return np.maximum(reference, np.median(to_numpy(model.warp.raw(first))[:k], axis=1))
    return reference
