"""From candidates to a front: which untried points deserve a place, and which few to show."""

import moocore
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from optuna_mobo._inspection.predictor import Beliefs, Predictor
from optuna_mobo._pareto.subsets import spread_subset, worth_the_trade
from optuna_mobo._tensors import Array

_LIKELY = 0.5
_LEAST_TRADE = 2e-3  # trims ends that are best only by the models' ripples
_LEAST_SPAN = 1e-4
_MARGIN = 0.1  # from the front to the reference point, in spans of the front
_DIRECTIONS = 1024
_DRAWS = 32
_SWEEPS = 3
_MOST_WEIGHED = 100  # more points than this cover a front anyhow, and weighing them is slow


def select(predictor: Predictor, beliefs: Beliefs, tried: Array, n: int, trim: bool) -> Array:
    """Up to ``n`` rows of ``beliefs``, none dominating another. ``tried`` marks the trials."""
    k = predictor.n_objectives
    values, mean, spread = (
        field[:, :k] for field in (beliefs.values, beliefs.mean, beliefs.spread)
    )
    old, new = np.flatnonzero(tried), np.flatnonzero(~tried)
    old = old[moocore.is_nondominated(values[old])]
    new = new[_deserve_a_place(beliefs.take(new), beliefs.take(old), k)]
    pool = np.concatenate([old, new])
    pool = pool[moocore.is_nondominated(values[pool])]
    if trim and len(pool):
        worth = worth_the_trade(mean[pool], _LEAST_TRADE, _LEAST_SPAN)
        pool = pool[worth]
    # Both scales count, so that a heavy tail neither takes all the points nor gets none.
    even = spread_subset(np.hstack([values, mean])[pool], n)
    if len(pool) <= n or n > _MOST_WEIGHED:
        return pool[even]

    draws = mean[pool] + spread[pool] * _normal_draws(k)[:, None]
    raw_draws = np.array([predictor.within_reach(draw) for draw in draws])
    worth = np.hstack([_worth(raw_draws, values[pool]), _worth(draws, mean[pool])])
    ends = list(dict.fromkeys((mean + spread)[pool].argmin(axis=0)))[:n]
    taken = _most_worth(worth * beliefs.feasibility[pool, None], ends, n)
    return pool[list(dict.fromkeys([*taken, *even]))[:n]]


def _deserve_a_place(new: Beliefs, old: Beliefs, k: int) -> Array:
    """An untried point must be likely to beat each trial that it would push off the front, and
    unlikely to turn out dominated by any."""
    mean, spread = new.mean[:, None, :k], new.spread[:, None, :k]
    ahead = ndtr((old.mean[:, :k] - mean) / np.hypot(spread, old.spread[:, :k]))
    displaces = (new.values[:, None, :k] <= old.values[:, :k]).all(axis=-1)
    earned = (~displaces | (ahead.prod(axis=-1) > _LIKELY)).all(axis=1)
    draws = (mean + spread * normal for normal in _normal_draws(k))
    beaten = [(old.mean[:, :k] <= draw).all(axis=-1).any(axis=-1) for draw in draws]
    return earned & (np.mean(beaten, axis=0) < _LIKELY)


def _normal_draws(k: int) -> Array:
    return ndtri(qmc.Sobol(k, rng=0).random(_DRAWS))


def _worth(draws: Array, centres: Array) -> Array:
    """Each point's expected worth ``(p, directions)`` to users with different preferences.

    Along a direction ``w`` from the reference point ``r``, a point reaches ``min((r - f) / w)``.
    The mean over directions of the best reach, to the power ``K``, is proportional to the
    hypervolume (Zhang and Golovin, 2020). Taking the expectation first makes doubt cost.
    """
    k = centres.shape[1]
    span = np.where(np.ptp(centres, axis=0) > 0, np.ptp(centres, axis=0), 1.0)
    gains = ((centres.max(axis=0) - draws) / span + _MARGIN).clip(0, 1 + _MARGIN)
    directions = ndtri((1 + qmc.Sobol(k, rng=0).random(_DIRECTIONS)) / 2)
    if k == 2:
        angles = (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS * np.pi / 2
        directions = np.c_[np.cos(angles), np.sin(angles)]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    worth = np.zeros((len(centres), _DIRECTIONS))
    for gain in gains:
        worth += (gain.T[..., None] / directions.T[:, None]).min(axis=0) ** k
    return worth / worth.max(axis=0).sum()


def _most_worth(worth: Array, kept: list[int], n: int) -> list[int]:
    """Add to ``kept`` greedily while that gains anything, then exchange what was added."""

    def best_beside(others: list[int]) -> tuple[int, float]:
        gain = (worth - worth[others].max(axis=0)).clip(min=0).sum(axis=1)
        return int(gain.argmax()), gain.max()

    taken = list(kept)
    while len(taken) < n and (best := best_beside(taken))[1] > 0:
        taken.append(best[0])
    for _ in range(_SWEEPS):
        for place in range(len(kept), len(taken)):
            row, gain = best_beside(taken[:place] + taken[place + 1 :])
            taken[place] = row if gain > 0 else taken[place]
    return taken
