"""Expected hypervolume improvement (EHVI), times the probability of feasibility."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from optuna_mobo._acquisition.maximise import Score
from optuna_mobo._models.predictive import Predictive
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._pareto.box_decomposition import BoxDecomposition, non_dominated_boxes
from optuna_mobo._pareto.hypervolume import N_RAYS
from optuna_mobo._tensors import Array, Rng

EHVI: TypeAlias = Callable[[Predictive], Array]  # one value for each point

_MAX_BOX_OBJECTIVES = 4  # with more, box decompositions grow too fast; by hand


def exact_ehvi(boxes: BoxDecomposition, span: Array, floor: Array) -> EHVI:
    """Return the EHVI in closed form, as a sum over the boxes that the front does not dominate.

    A point ``y`` improves a box ``[l, u]`` by ``prod_k (u_k - max(l_k, y_k))+``. The objectives are
    independent, and each factor is ``(u_k - y_k)+ - (l_k - y_k)+``: a difference of two expected
    improvements. Boxes start at ``floor``, and lengths are in units of ``span``.
    """
    levels = np.maximum(boxes.levels.T, floor)
    is_finite = np.isfinite(levels)
    levels = np.where(is_finite, levels, levels[-1])

    def ehvi(predicted: Predictive) -> Array:
        ei_at_levels = predicted.expected_improvement(levels) * (is_finite / span)[:, None]
        sides = zip(ei_at_levels.transpose(2, 0, 1), boxes.lower.T, boxes.upper.T, strict=True)
        return np.prod([ei[upper] - ei[lower] for ei, lower, upper in sides], axis=0).sum(axis=0)

    return ehvi


def scalarised_ehvi(front: Array, reference: Array, span: Array, floor: Array, rng: Rng) -> EHVI:
    """Return a Monte Carlo estimate of the EHVI, up to a factor, at a cost that is linear in ``K``.

    Hypervolume is proportional to the mean ``K``-th power of the distance from the reference point
    to the front along a random ray. Each ray is paired with one stratified posterior draw. A tiny
    term ranks the points that improve on no ray by how near they come.
    """
    k = len(reference)
    rays = np.abs(rng.standard_normal((N_RAYS, 1, k)))
    rays *= span / np.linalg.norm(rays, axis=-1, keepdims=True)
    to_front = ((reference - front) / rays).min(axis=-1).max(axis=1, initial=0.0, keepdims=True)
    strata = rng.permuted(np.tile((np.arange(N_RAYS) + 0.5) / N_RAYS, (k, 1)), axis=1)
    normal = ndtri(strata).T[:, None]

    def ehvi(predicted: Predictive) -> Array:
        latent = predicted.latent_mean[:, :k] + predicted.latent_std[:, :k] * normal
        to_draw = ((reference - np.maximum(predicted.warp.raw(latent), floor)) / rays).min(axis=-1)
        tie_break = 1e-100 / (1 + (to_front - to_draw).min(axis=0).clip(min=0))
        return (np.maximum(to_draw, to_front) ** k - to_front**k).mean(axis=0) + tie_break

    return ehvi


def feasibility_score(model: Surrogate) -> Score:
    """Return the logarithm of the probability of feasibility."""
    return lambda x: model.predict(x).log_feasibility


def ehvi_score(model: Surrogate, front: Array, reference: Array, floor: Array, rng: Rng) -> Score:
    """Return the logarithm of the EHVI over ``front`` times the probability of feasibility.

    No objective is credited for going below its ``floor``, which may be minus infinity.
    """
    span = np.abs(reference - front.min(axis=0))
    span = np.where(span > 0, span, 1.0)
    has_few_objectives = len(span) <= _MAX_BOX_OBJECTIVES
    if has_few_objectives and (boxes := non_dominated_boxes(front, reference, limit=4000)):
        ehvi = exact_ehvi(boxes, span, floor)
    else:
        ehvi = scalarised_ehvi(front, reference, span, floor, rng)

    def score(x: Array) -> Array:
        predicted = model.predict(x)
        return np.log(ehvi(predicted).clip(min=1e-300)) + predicted.log_feasibility

    return score
