"""How a front's hypervolume grew."""

import numpy as np

from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._tensors import Array


def growth(values: Array, reference: Array | None = None) -> Array:
    """The hypervolume after each row of ``values`` ``(p, K)``, as a share of the last."""
    box, front, volumes = (
        RegionOfInterest.from_trials(values, reference).box(values),
        values[:0],
        [0.0],
    )
    for row in values:
        if (front <= row).all(axis=1).any():
            volumes.append(volumes[-1])
        else:
            front = np.vstack([front[~(row <= front).all(axis=1)], row])
            volumes.append(box.hypervolume(front))
    return np.array(volumes[1:]) / volumes[-1]
