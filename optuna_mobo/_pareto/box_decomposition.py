"""The region that a front does not dominate, cut into disjoint boxes."""

from typing import NamedTuple

import numpy as np

from optuna_mobo._tensors import Array


class BoxDecomposition(NamedTuple):
    """In objective ``k``, a box spans from ``levels[k, lower[k]]`` to ``levels[k, upper[k]]``."""

    levels: Array  # (K, points + 2), ascending from minus infinity to the reference point
    lower: Array  # (boxes, K)
    upper: Array  # (boxes, K)


def non_dominated_boxes(front: Array, reference: Array, limit: int) -> BoxDecomposition | None:
    """Return boxes that partition what lies below ``reference`` and ``front`` does not dominate.

    Each point cuts its orthant out of the boxes that it overlaps, leaving at most ``K`` pieces of
    each. The result is ``None`` if there would be more than ``limit`` boxes.
    """
    front = front[(front < reference).all(axis=1)]
    n, k = front.shape
    levels = np.vstack([np.full(k, -np.inf), np.sort(front, axis=0), reference]).T
    corners = np.stack([row.searchsorted(f) for row, f in zip(levels, front.T, strict=True)], 1)
    lower, upper = np.zeros((1, k), int), np.full((1, k), n + 1)
    same, earlier = np.eye(k, dtype=bool)[:, None], np.tri(k, k, -1, dtype=bool)[:, None]
    for corner in corners[np.argsort(corners[:, 0], kind="stable")]:
        overlaps = (upper > corner).all(axis=1)
        # Piece j lies below the corner in objective j, and above it in the objectives before j.
        low = np.where(earlier, np.maximum(lower[overlaps], corner), lower[overlaps])
        high = np.where(same, corner, upper[overlaps])
        nonempty = (low < high).all(axis=-1)
        lower = np.concatenate([lower[~overlaps], low[nonempty]])
        upper = np.concatenate([upper[~overlaps], high[nonempty]])
        if len(lower) > limit:
            return None
    return BoxDecomposition(levels, lower, upper)
