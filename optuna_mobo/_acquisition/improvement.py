"""Expected hypervolume gain, in the user's units, times the probability of feasibility."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from optuna_mobo._acquisition.maximise import Score
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._models.warps import Warp
from optuna_mobo._pareto.boxes import Boxes, open_boxes
from optuna_mobo._tensors import Array, Rng, to_numpy, to_tensor

Gain = Callable[[Tensor, Tensor], Tensor]  # from latent means and variances (K, p) to (p,)

_MAX_BOX_OBJECTIVES = 4
_MAX_BOXES = 4000
_N_RAYS = 256
_WEIGHT_BEYOND = 0.15


def box_gain(warp: Warp, boxes: Boxes, span: Array, reference: Array) -> Gain:
    """Exact. A point ``y`` gains ``prod_k (u_k - max(l_k, y_k))+`` in a box ``[l, u]``; objectives
    are independent, and each factor is ``(u_k - y_k)+ - (l_k - y_k)+``.

    Where the boxes reach past ``reference``, lengths count at ``_WEIGHT_BEYOND``.
    """
    device = warp.centre.device
    edges = np.column_stack([boxes.levels, reference])
    unbounded = to_tensor(np.isinf(edges), device)[:, None]
    levels = to_tensor(np.where(np.isinf(edges), edges[:, -1:], edges), device)
    unit = to_tensor(span, device)[:, None, None]
    offsets = np.arange(len(span)) * levels.shape[1]
    lower, upper = (to_tensor((side + offsets).T, device).long() for side in boxes[1:])

    def gain(mean: Tensor, variance: Tensor) -> Tensor:
        shortfall = warp.expected_shortfall(mean, variance, levels) / unit
        within = shortfall.minimum(shortfall[..., -1:])
        table = within.lerp(shortfall, _WEIGHT_BEYOND).masked_fill(unbounded, 0).mT.flatten(0, 1)
        volume = torch.ones((), dtype=table.dtype, device=device)
        for low, high in zip(lower, upper, strict=True):
            volume = volume * (table.index_select(0, high) - table.index_select(0, low))
        return volume.sum(0)

    return gain


def ray_gain(warp: Warp, front: Array, reference: Array, span: Array, rng: Rng) -> Gain:
    """Random hypervolume scalarisations, up to a constant: linear in the number of objectives.

    Hypervolume is proportional to the mean ``K``-th power of how far the front reaches along a
    random ray from the reference point. Each ray is paired with one stratified posterior draw.
    """
    device, k = warp.centre.device, len(reference)
    rays = np.abs(rng.standard_normal((_N_RAYS, k)))
    rays *= span / np.linalg.norm(rays, axis=1, keepdims=True)
    reached = ((reference - front)[:, None] / rays).min(-1).max(0, initial=0.0)
    strata = rng.permuted(np.tile((np.arange(_N_RAYS) + 0.5) / _N_RAYS, (k, 1)), axis=1)
    normal, steps = (to_tensor(a, device)[..., None] for a in (ndtri(strata).T, rays))
    origin, held = (to_tensor(a, device)[:, None] for a in (reference, reached))

    def gain(mean: Tensor, variance: Tensor) -> Tensor:
        reach = ((origin - warp.raw(mean + variance.sqrt() * normal)) / steps).amin(1)
        near_miss = 1e-100 / (1 + (held - reach).amin(0).clamp_min(0))  # orders the zeros
        return (reach.maximum(held) ** k - held**k).mean(0) + near_miss

    return gain


def feasibility_score(model: Surrogate) -> Score:
    def score(x: Array) -> Array:
        return to_numpy(model.log_feasibility(*model.posterior.moments(model.tensor(x))).mean(0))

    return score


def record_score(model: Surrogate, objective: int, best: float) -> Score:
    """The log of one objective's expected gain on ``best`` times the chance of feasibility."""
    own = slice(objective, objective + 1)
    warp, level = model.warp.take(own), model.tensor(np.array([[best]]))

    def gain(mean: Tensor, variance: Tensor) -> Tensor:
        return warp.expected_shortfall(mean[own], variance[own], level)[0, :, 0]

    return _log_feasible(gain, model)


def improvement_score(
    model: Surrogate, front: Array, reference: Array, guessed: bool, rng: Rng
) -> Score:
    """The logarithm of the expected gain over ``front`` times the probability of feasibility.

    If the reference point is ``guessed``, the true front may go on past it. So one more span of
    each objective counts too, at a discount.
    """
    k = model.n_objectives
    warp = model.warp.take(slice(k))
    span = np.abs(reference - front.min(axis=0))
    span = np.where(span > 0, span, 1.0)
    outer = reference + span if guessed else reference
    if k <= _MAX_BOX_OBJECTIVES and (boxes := open_boxes(front, outer, _MAX_BOXES)):
        return _log_feasible(box_gain(warp, boxes, span, reference), model)
    return _log_feasible(ray_gain(warp, front, reference, span, rng), model)


def _log_feasible(gain: Gain, model: Surrogate) -> Score:
    k = model.n_objectives

    def score(x: Array) -> Array:
        (mean,), (variance,) = model.posterior.moments(model.tensor(x))
        log_gain = gain(mean[:k], variance[:k]).clamp_min(1e-300).log()
        return to_numpy(log_gain + model.log_feasibility(mean, variance))

    return score
