"""From candidates to a front: which untried points deserve a place, and which few to show."""

import moocore
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from optuna_mobo._inspection.predictor import Estimates, Predictor
from optuna_mobo._pareto.reference_point import HypervolumeBox
from optuna_mobo._pareto.subsets import is_properly_nondominated, spread_subset
from optuna_mobo._tensors import Array

_LIKELY = 0.5
_LEAST_TRADE = 2e-3  # trims ends that are best only by the models' ripples
_LEAST_SPAN = 1e-4
_RAYS = 1024
_DRAWS = 32
_SWEEPS = 3
_MOST_WEIGHED = 100  # more points than this cover a front anyhow, and weighing them is slow


def select(predictor: Predictor, estimates: Estimates, tried: Array, n: int, trim: bool) -> Array:
    """Up to ``n`` rows of ``estimates``, none dominating another. ``tried`` marks the trials."""
    k, interest = predictor.n_objectives, predictor.problem.region_of_interest
    values, mean, spread = (
        field[:, :k] for field in (estimates.values, estimates.mean, estimates.spread)
    )
    old, new = np.flatnonzero(tried), np.flatnonzero(~tried)
    old = old[moocore.is_nondominated(values[old])]
    new = new[_deserve_a_place(estimates.take(new), estimates.take(old), k)]
    pool = np.concatenate([old, new])
    pool = pool[moocore.is_nondominated(values[pool])]
    if len(pool) and (given := interest.user_box(values[pool])):
        pool = pool[given.holds(values[pool])]
    if trim and len(pool):
        worth = is_properly_nondominated(mean[pool], _LEAST_TRADE, _LEAST_SPAN)
        pool = pool[worth]
    # Both scales count, so that a heavy tail neither takes all the points nor gets none.
    even = spread_subset(np.hstack([values, mean])[pool], n)
    if len(pool) <= n or n > _MOST_WEIGHED:
        return pool[even]

    draws = mean[pool] + spread[pool] * _normal_draws(k)[:, None]
    raw_draws = np.array([predictor.to_raw_within_range(draw) for draw in draws])
    boxes = interest.box(values[pool]), interest.mapped(predictor.latent).box(mean[pool])
    worth = np.hstack([_worth(raw_draws, boxes[0]), _worth(draws, boxes[1])])
    ends = list(dict.fromkeys((mean + spread)[pool].argmin(axis=0)))[:n]
    taken = _most_worth(worth * estimates.feasibility[pool, None], ends, n)
    return pool[list(dict.fromkeys([*taken, *even]))[:n]]


def _deserve_a_place(new: Estimates, old: Estimates, k: int) -> Array:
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


def _worth(draws: Array, box: HypervolumeBox) -> Array:
    """Each point's expected reach ``(p, rays)``. Taking the expectation first makes doubt cost."""
    worth = sum((box.scalarise(draw, _RAYS) for draw in draws), start=np.zeros(1))
    return worth / (worth.max(axis=0).sum() or 1.0)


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
