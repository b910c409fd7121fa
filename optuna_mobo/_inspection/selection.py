"""From candidates to a front: which untried points are admitted, and which few are shown."""

import moocore
import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from optuna_mobo._inspection.predictor import Estimates, Predictor
from optuna_mobo._pareto.hypervolume import HypervolumeBox
from optuna_mobo._pareto.subsets import is_properly_nondominated, spread_subset
from optuna_mobo._tensors import Array

_MIN_TRADE_OFF = 2e-3  # the flattest slope of a front that is not a model's ripple; by hand
_MIN_LATENT_SPAN = 1e-4  # a floor on an objective's range when slopes are measured; a guess
_MAX_POINTS_BY_HYPERVOLUME = 100  # more cover a front anyway, and are slow to choose; a guess


def select_front(
    predictor: Predictor, estimates: Estimates, is_tried: Array, n: int, trim_ends: bool
) -> Array:
    """Return up to ``n`` rows of ``estimates``, of which none dominates another.

    They are each objective's best, then those that add the most expected hypervolume, then an even
    spread. The raw and the latent scale both count, so that a heavy tail neither takes all the
    points nor gets none. ``trim_ends`` drops points that gain next to nothing in one objective for
    a large loss in another.
    """
    k, interest = predictor.n_objectives, predictor.problem.region_of_interest
    mean, std = estimates.latent_mean[:, :k], estimates.latent_std[:, :k]
    values = estimates.values[:, :k]
    tried, untried = np.flatnonzero(is_tried), np.flatnonzero(~is_tried)
    tried = tried[moocore.is_nondominated(values[tried])]
    untried = untried[_is_admitted(estimates.take(untried), estimates.take(tried), k)]
    front = np.concatenate([tried, untried])
    front = front[moocore.is_nondominated(values[front])]
    if len(front) and interest.user_box(values[front]):
        front = front[interest.meets_reference(values[front])]
    if trim_ends and len(front):
        front = front[is_properly_nondominated(mean[front], _MIN_TRADE_OFF, _MIN_LATENT_SPAN)]
    evenly_spread = spread_subset(np.hstack([values, mean])[front], n)
    if len(front) <= n or n > _MAX_POINTS_BY_HYPERVOLUME:
        return front[evenly_spread]

    draws = mean[front] + std[front] * _normal_draws(k)[:, None]
    raw_draws = np.array([predictor.to_raw_within_range(draw) for draw in draws])
    raw = _expected_scalarisations(raw_draws, interest.box(values[front]))
    latent = _expected_scalarisations(draws, interest.mapped(predictor.latent).box(mean[front]))
    scalarised = np.hstack([raw, latent]) * estimates.feasibility[front, None]
    extremes = list(dict.fromkeys((mean + std)[front].argmin(axis=0)))[:n]
    chosen = _hypervolume_subset(scalarised, extremes, n)
    return front[list(dict.fromkeys([*chosen, *evenly_spread]))[:n]]


def _is_admitted(untried: Estimates, tried: Estimates, k: int) -> Array:
    """Return which untried points ``(p,)`` may join the front of the tried ones.

    A point must be more likely than not to dominate each trial that it would push off the front,
    and less likely than not to be dominated by any. So a weak prediction never hides a trial.
    """
    mean, std = untried.latent_mean[:, None, :k], untried.latent_std[:, None, :k]
    tried_mean, tried_std = tried.latent_mean[:, :k], tried.latent_std[:, :k]
    p_dominates = ndtr((tried_mean - mean) / np.hypot(std, tried_std)).prod(axis=-1)
    displaces = (untried.values[:, None, :k] <= tried.values[:, :k]).all(axis=-1)
    draws = (mean + std * normal for normal in _normal_draws(k))
    p_dominated = np.mean([(tried_mean <= y).all(axis=-1).any(axis=-1) for y in draws], axis=0)
    return (~displaces | (p_dominates > 0.5)).all(axis=1) & (p_dominated < 0.5)


def _normal_draws(k: int, n_draws: int = 32) -> Array:
    """Return fixed quasi-random draws ``(n_draws, k)`` of a standard normal."""
    return ndtri(qmc.Sobol(k, rng=0).random(n_draws))


def _expected_scalarisations(draws: Array, box: HypervolumeBox, n_rays: int = 1024) -> Array:
    """Return each point's hypervolume scalarisations ``(p, n_rays)``, averaged over ``draws``.

    ``draws`` is ``(draws, p, K)``. The sum over rays of a subset's maximum estimates its share of
    the whole set's hypervolume. The expectation is taken before that maximum, so that uncertainty
    counts against a point.
    """
    total = sum((box.scalarise(draw, n_rays) for draw in draws), start=np.zeros(1))
    return total / (total.max(axis=0).sum() or 1.0)


def _hypervolume_subset(scalarised: Array, fixed: list[int], n: int, sweeps: int = 3) -> list[int]:
    """Return up to ``n`` rows of ``scalarised`` ``(p, rays)``, starting with those in ``fixed``.

    Rows are added greedily while they improve the hypervolume. Then each sweep exchanges every
    added row for the one that adds most to the others.
    """

    def best_addition(others: list[int]) -> tuple[int, float]:
        improvement = (scalarised - scalarised[others].max(axis=0)).clip(min=0).sum(axis=1)
        return int(improvement.argmax()), improvement.max()

    chosen = list(fixed)
    while len(chosen) < n and (best := best_addition(chosen))[1] > 0:
        chosen.append(best[0])
    for _ in range(sweeps):
        for place in range(len(fixed), len(chosen)):
            row, improvement = best_addition(chosen[:place] + chosen[place + 1 :])
            chosen[place] = row if improvement > 0 else chosen[place]
    return chosen
