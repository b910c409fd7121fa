"""Points chosen without a model."""

import numpy as np
from scipy.stats import qmc

from optuna_mobo._space.region import Region
from optuna_mobo._tensors import Array, Rng

_SPARES = 64


def quasi_random(region: Region, seed: int, number: int, rng: Rng) -> Array:
    """Point ``number`` of the seed's scrambled Sobol sequence, or a spare if that one won't do."""
    domain = region.domain
    sobol = qmc.Sobol(len(domain.axes), rng=np.random.default_rng(seed))
    # SciPy cannot skip nothing, and warns when a first draw is not a power of two; one is.
    point = domain.from_uniform((sobol.fast_forward(number) if number else sobol).random(1))
    if region.objection(point)[0] == 0:
        return point[0]
    spares = region.least_objectionable(domain.sample(_SPARES, rng), rng)
    return spares[0]
