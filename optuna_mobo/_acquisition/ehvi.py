"""Expected hypervolume improvement (EHVI), times the probability of feasibility."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from optuna_mobo._acquisition.maximise import Score
from optuna_mobo._models.predictive import Predictive
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._pareto.box_decomposition import BoxDecomposition, non_dominated_boxes
from optuna_mobo._tensors import Array, Rng

EHVI: TypeAlias = Callable[[Predictive], Array]  # one value for each point

_MAX_BOX_OBJECTIVES = 4
_MAX_BOXES = 4000
_N_RAYS = 256


def exact_ehvi(boxes: BoxDecomposition, span: Array, floor: Array) -> EHVI:
    """A point ``y`` improves a box ``[l, u]`` by ``prod_k (u_k - max(l_k, y_k))+``.

    The objectives are independent, and each factor is ``(u_k - y_k)+ - (l_k - y_k)+``: a difference
    of two expected improvements. Boxes start at ``floor``, and lengths are in units of ``span``.
    """
    levels = np.maximum(boxes.levels.T, floor)
    is_finite = np.isfinite(levels)
    levels = np.where(is_finite, levels, levels[-1])

    def ehvi(predicted: Predictive) -> Array:
        table = predicted.expected_improvement(levels) * (is_finite / span)[:, None]
        sides = zip(table.transpose(2, 0, 1), boxes.lower.T, boxes.upper.T, strict=True)
        return np.prod([t[upper] - t[lower] for t, lower, upper in sides], axis=0).sum(axis=0)

    return ehvi


def scalarised_ehvi(front: Array, reference: Array, span: Array, floor: Array, rng: Rng) -> EHVI:
    """Random hypervolume scalarisations, up to a constant: linear in the number of objectives.

    Hypervolume is proportional to the mean ``K``-th power of how far the front reaches along a
    random ray from the reference point. Each ray is paired with one stratified posterior draw.
    """
    k = len(reference)
    rays = np.abs(rng.standard_normal((_N_RAYS, 1, k)))
    rays *= span / np.linalg.norm(rays, axis=-1, keepdims=True)
    held = ((reference - front) / rays).min(axis=-1).max(axis=1, initial=0.0, keepdims=True)
    strata = rng.permuted(np.tile((np.arange(_N_RAYS) + 0.5) / _N_RAYS, (k, 1)), axis=1)
    normal = ndtri(strata).T[:, None]

    def ehvi(predicted: Predictive) -> Array:
        latent = predicted.latent_mean[:, :k] + predicted.latent_std[:, :k] * normal
        reach = ((reference - np.maximum(predicted.warp.raw(latent), floor)) / rays).min(axis=-1)
        near_miss = 1e-100 / (1 + (held - reach).min(axis=0).clip(min=0))  # orders the zeros
        return (np.maximum(reach, held) ** k - held**k).mean(axis=0) + near_miss

    return ehvi


def feasibility_score(model: Surrogate) -> Score:
    return lambda x: model.predict(x).log_feasibility


def ehvi_score(model: Surrogate, front: Array, reference: Array, floor: Array, rng: Rng) -> Score:
    """Return the logarithm of the EHVI over ``front`` times the probability of feasibility.

    No objective is credited for going below its ``floor``, which may be minus infinity.
    """
    span = np.abs(reference - front.min(axis=0))
    span = np.where(span > 0, span, 1.0)
    if len(span) <= _MAX_BOX_OBJECTIVES and (
        boxes := non_dominated_boxes(front, reference, _MAX_BOXES)
    ):
        ehvi = exact_ehvi(boxes, span, floor)
    else:
        ehvi = scalarised_ehvi(front, reference, span, floor, rng)

    def score(x: Array) -> Array:
        predicted = model.predict(x)
        return np.log(ehvi(predicted).clip(min=1e-300)) + predicted.log_feasibility

    return score
