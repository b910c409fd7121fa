"""What the benchmark needs of a recorded tuning task."""

from collections.abc import Callable
from typing import Protocol

import numpy as np
from optuna.trial import BaseTrial

from benchmarks.fronts.problem import Array, Params

# Brings (n, 2) errors and costs to the scale on which a hypervolume is taken.
Scale = Callable[[Array], Array]


class Task(Protocol):
    """Trades an error against a cost. Both are positive and minimised."""

    @property
    def metric_names(self) -> list[str]: ...

    def suggest(self, trial: BaseTrial) -> Params:
        """Ask for the parameters as a user's objective would."""

    def observe(self, params: Params, rng: np.random.Generator) -> list[float]:
        """What one training gives."""

    def truth(self, params: Params) -> list[float]:
        """The mean over trainings."""

    def random_values(self) -> Array:
        """The truth ``(n, 2)`` at configurations that stand for a random draw."""

    def best_values(self) -> Array:
        """The truth ``(n, 2)`` at configurations that include the best front."""
