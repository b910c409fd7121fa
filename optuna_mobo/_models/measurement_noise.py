"""Standard errors, given or estimated from replicates, as noise on the latent scale.

A row's noise variance is ``share * nugget + known``. The *nugget* is the model's fitted noise.
"""

from typing import NamedTuple

import numpy as np

from optuna_mobo._models.gp import NOISE_FLOOR
from optuna_mobo._models.warps import Warp
from optuna_mobo._tensors import Array


class StandardErrors(NamedTuple):
    """The standard errors of raw observations. Each field is ``(rows, M)``."""

    values: Array  # NaN where nothing is known
    n_replicates: Array  # whose scatter gave the value; 1 if the user gave it, or if it is NaN

    @property
    def is_given(self) -> Array:
        return ~np.isnan(self.values) & (self.n_replicates == 1)

    def latent_noise(self, y: Array, warp: Warp, prior_dof: int = 4) -> tuple[Array, Array]:
        """Return each row's known latent variance, and its share of the nugget.

        A few replicates give a poor estimate of their variance. So it is shrunk towards the
        variance of all the output's replicates, as if that came from ``prior_dof`` more of them. A
        setting that was measured once gets the pooled variance itself.

        If every row has a given error, all share the nugget, which is then detail too fine for the
        kernel. Otherwise it is the unknown noise of the rows without one, and only they have it.
        """
        seen, n = ~np.isnan(y), self.n_replicates
        variance = np.nan_to_num(warp.latent_std(y, self.values)) ** 2
        squares, dof = variance * n * (n - 1), (n - 1) * seen
        pooled = squares.sum(axis=0) / (dof.sum(axis=0) + 1)
        estimated = (squares + prior_dof * pooled) / (dof + prior_dof) / n
        has_no_nugget = self.is_given & (seen & ~self.is_given).any(axis=0)
        known = np.where(self.is_given, variance, estimated)
        return known, np.where(has_no_nugget, NOISE_FLOOR, 1.0)
