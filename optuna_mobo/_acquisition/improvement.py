"""Expected hypervolume gain, in the user's units, times the probability of feasibility."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from optuna_mobo._acquisition.maximise import Score
from optuna_mobo._models.predictive import Predictive
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._pareto.boxes import Boxes, open_boxes
from optuna_mobo._tensors import Array, Rng

Gain = Callable[[Predictive], Array]  # (p,)

_MAX_BOX_OBJECTIVES = 4
_MAX_BOXES = 4000
_N_RAYS = 256
_WEIGHT_BEYOND = 0.15


def box_gain(boxes: Boxes, span: Array, reference: Array) -> Gain:
    """Exact. A point ``y`` gains ``prod_k (u_k - max(l_k, y_k))+`` in a box ``[l, u]``; objectives
    are independent, and each factor is ``(u_k - y_k)+ - (l_k - y_k)+``.

    Where the boxes reach past ``reference``, lengths count at ``_WEIGHT_BEYOND``.
    """
    edges = np.vstack([boxes.levels.T[1:], reference])

    def gain(predicted: Predictive) -> Array:
        shortfall = predicted.expected_improvement(edges) / span
        within = np.minimum(shortfall, shortfall[-1])
        table = within + _WEIGHT_BEYOND * (shortfall - within)
        table = np.concatenate([0 * table[:1], table]).transpose(2, 0, 1)
        sides = zip(table, boxes.lower.T, boxes.upper.T, strict=True)
        return np.prod([t[upper] - t[lower] for t, lower, upper in sides], axis=0).sum(axis=0)

    return gain


def ray_gain(front: Array, reference: Array, span: Array, rng: Rng) -> Gain:
    """Random hypervolume scalarisations, up to a constant: linear in the number of objectives.

    Hypervolume is proportional to the mean ``K``-th power of how far the front reaches along a
    random ray from the reference point. Each ray is paired with one stratified posterior draw.
    """
    k = len(reference)
    rays = np.abs(rng.standard_normal((_N_RAYS, k)))
    rays *= span / np.linalg.norm(rays, axis=1, keepdims=True)
    reached = ((reference - front)[:, None] / rays).min(-1).max(0, initial=0.0)
    strata = rng.permuted(np.tile((np.arange(_N_RAYS) + 0.5) / _N_RAYS, (k, 1)), axis=1)
    normal, steps, held = ndtri(strata).T[:, None], rays[:, None], reached[:, None]

    def gain(predicted: Predictive) -> Array:
        draws = predicted.latent_mean[:, :k] + predicted.latent_std[:, :k] * normal
        reach = ((reference - predicted.warp.raw(draws)) / steps).min(axis=-1)
        near_miss = 1e-100 / (1 + (held - reach).min(axis=0).clip(min=0))  # orders the zeros
        return (np.maximum(reach, held) ** k - held**k).mean(axis=0) + near_miss

    return gain


def feasibility_score(model: Surrogate) -> Score:
    return lambda x: model.predict(x).log_feasibility


def record_score(model: Surrogate, objective: int, best: float) -> Score:
    """The log of one objective's expected gain on ``best`` times the chance of feasibility."""
    level = np.full((1, model.n_objectives), best)
    return _log_feasible(lambda at: at.expected_improvement(level)[0, :, objective], model)


def improvement_score(
    model: Surrogate, front: Array, reference: Array, guessed: bool, rng: Rng
) -> Score:
    """The logarithm of the expected gain over ``front`` times the probability of feasibility.

    If the reference point is ``guessed``, the true front may go on past it. So one more span of
    each objective counts too, at a discount.
    """
    k = model.n_objectives
    span = np.abs(reference - front.min(axis=0))
    span = np.where(span > 0, span, 1.0)
    outer = reference + span if guessed else reference
    if k <= _MAX_BOX_OBJECTIVES and (boxes := open_boxes(front, outer, _MAX_BOXES)):
        return _log_feasible(box_gain(boxes, span, reference), model)
    return _log_feasible(ray_gain(front, reference, span, rng), model)


def _log_feasible(gain: Gain, model: Surrogate) -> Score:
    def score(x: Array) -> Array:
        predicted = model.predict(x)
        return np.log(gain(predicted).clip(min=1e-300)) + predicted.log_feasibility

    return score
