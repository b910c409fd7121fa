"""Which observations a model keeps once there are too many to factorise quickly."""

import moocore
import numpy as np

from optuna_mobo._pareto.subsets import distance_to, spread_subset
from optuna_mobo._study.values import least_infeasible
from optuna_mobo._tensors import Array


def shuffled(n: int) -> Array:
    """Return a well-mixed order of ``n`` rows that barely changes as rows are added.

    Rows are sorted by the fractional parts of their multiples of the golden ratio.
    """
    return np.argsort(np.arange(n) * (np.sqrt(5) - 1) / 2 % 1, kind="stable")


def thin(x: Array, y: Array, n_objectives: int, limit: int) -> Array:
    """Return ``y`` with at most ``limit`` observations of each output, and NaN for the rest.

    In order of priority it keeps a spread of the front (up to 40%), the latest trials (15%), the
    front's neighbours (20%), and then trials from everywhere.
    """
    seen = ~np.isnan(y)
    if seen.sum(axis=0).max(initial=0) <= limit:
        return y
    feasible = least_infeasible(y, n_objectives)
    front = feasible[moocore.is_nondominated(y[feasible, :n_objectives])]
    spread = front[spread_subset(y[front, :n_objectives], limit * 2 // 5)]

    latest = np.arange(len(x))[::-1][: limit * 3 // 20]
    others = np.setdiff1d(np.arange(len(x)), np.concatenate([spread, latest]))
    neighbours = others[np.argsort(distance_to(x[others], x[spread]), kind="stable")[: limit // 5]]
    order = np.concatenate([spread, latest, neighbours, shuffled(len(x))])
    order = order[np.sort(np.unique(order, return_index=True)[1])]
    keep = np.zeros_like(seen)
    keep[order] = seen[order] & (seen[order].cumsum(axis=0) <= limit)
    return np.where(keep, y, np.nan)
