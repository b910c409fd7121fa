"""The box in which hypervolume is measured, when the user has not said.

``docs/qpots.md`` gives the reason for each step.
"""

import moocore
import numpy as np

from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._pareto.subsets import worth_the_trade
from optuna_mobo._tensors import Array, Rng, to_numpy

_MARGIN = 0.1  # past the front, in spans of the front
_WIDE_MARGIN = 0.25  # with two objectives, whose front has ends but no rim
_PLAUSIBLE = 0.3  # the probability of feasibility at which a prediction extends the front
_LEAST_TRADE = 0.01  # the least gain in one objective that is worth a whole span of another
_MAX_PULL, _PULL_PER_STD = 0.4, 3.0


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

    # Past two objectives, a front that has not converged has many such points along its rim.
    # The model's uncertainty says how far from converged it is.
    pull = 0.0
    if k > 2 and rng.random() < 0.5:
        doubt = np.median(to_numpy(model.warp.raw_std(mean, variance))[:k] / span[:, None])
        pull = min(_MAX_PULL, _PULL_PER_STD * doubt)
    return nadir + ((_MARGIN if k > 2 else _WIDE_MARGIN) - pull) * span
