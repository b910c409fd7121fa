"""Ways to decide, after each step, whether a trial goes on."""

from collections import defaultdict
from collections.abc import Sequence
from importlib import import_module

import moocore
import numpy as np
from optuna import Trial


class Forecast:
    def __call__(self, trial: Trial, values: Sequence[float], step: int, last: int | None) -> bool:
        package = import_module("optuna_mobo")
        takes_a_plan = "n_steps" in package.report.__code__.co_varnames  # Early revisions do not.
        package.report(trial, values, step, *[last] * takes_a_plan)
        return package.should_prune(trial)


class Pruner:
    """The study's own, which sees the first objective."""

    def __call__(self, trial: Trial, values: Sequence[float], step: int, last: int | None) -> bool:
        trial.report(values[0], step)
        return trial.should_prune()


class ParetoHalving:
    """Asynchronous successive halving: a third of the trials at a rung go on, by Pareto rank.

    A trial that ties with others on rank goes before them.
    """

    RUNGS = (2, 6, 18, 54, 162)  # LCBench's first epoch comes before any training.

    def __init__(self) -> None:
        self._seen: dict[int, list[Sequence[float]]] = defaultdict(list)

    def __call__(self, trial: Trial, values: Sequence[float], step: int, last: int | None) -> bool:
        if step + 1 not in self.RUNGS:
            return False
        self._seen[step].append(values)
        ranks = moocore.pareto_rank(np.array(self._seen[step]))
        return bool((ranks < ranks[-1]).sum() >= max(1, len(ranks) // 3))
