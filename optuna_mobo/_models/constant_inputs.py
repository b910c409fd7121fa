"""Leave inputs that never vary out of a fit.

Each choice of a category is an input, and a Newton step costs the cube of their number. But the
likelihood does not depend on the length scale of a choice that no trial has had. So the other
hyperparameters are fitted under their marginal prior, and those get their conditional prior means.
The mode is the same.
"""

from typing import NamedTuple, Self

import numpy as np

from optuna_mobo._models.gp import KERNEL
from optuna_mobo._tensors import Array

MIN_CONSTANT_INPUTS = 100  # for leaving them out to save more time than it takes; by hand


class NormalPrior(NamedTuple):
    mean: Array  # (P,)
    precision: Array  # (P, P)


class Reduction(NamedTuple):
    """Masks of the inputs ``(d,)`` that vary, and of the hyperparameters ``(P,)`` that matter."""

    varies: Array
    kept: Array
    marginal: NormalPrior  # of the kept ones
    slopes: Array  # (kept, dropped), of the dropped ones' conditional prior means

    @classmethod
    def of(cls, varies: Array, prior: NormalPrior) -> Self | None:
        """Return the reduction, or ``None`` if too few inputs are constant for it to pay."""
        if (~varies).sum() < MIN_CONSTANT_INPUTS:
            return None
        kept, precision = np.append(np.ones(KERNEL.start, bool), varies), prior.precision
        between = precision[np.ix_(~kept, kept)]
        slopes = -np.linalg.solve(precision[np.ix_(~kept, ~kept)], between).T
        marginal = precision[np.ix_(kept, kept)] + slopes @ between
        return cls(varies, kept, NormalPrior(prior.mean[kept], marginal), slopes)

    def restore(
        self, prior: NormalPrior, theta: Array, gradient: Array, curvature: Array
    ) -> tuple[Array, Array, Array]:
        """Return the three for all hyperparameters, given them for the kept ones."""
        n, kept = len(theta), self.kept
        all_theta, all_gradient = np.tile(prior.mean, (n, 1)), np.zeros((n, len(kept)))
        all_theta[:, kept], all_gradient[:, kept] = theta, gradient
        all_theta[:, ~kept] += (theta - self.marginal.mean) @ self.slopes
        all_curvature = np.tile(prior.precision, (n, 1, 1))
        all_curvature[np.ix_(np.arange(n), kept, kept)] += curvature - self.marginal.precision
        return all_theta, all_gradient, all_curvature
