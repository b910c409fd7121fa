"""Ways to decide, after each epoch, whether a trial goes on."""

from collections import defaultdict
from collections.abc import Callable

import moocore
import numpy as np
from optuna import Trial

from benchmarks.fronts.problem import Array
from optuna_mobo import report, should_prune

Rule = Callable[[Trial, Array, int], bool]  # from the values at an epoch, counted from 0


def never(trial: Trial, values: Array, epoch: int) -> bool:
    return False


def by_forecast(trial: Trial, values: Array, epoch: int) -> bool:
    report(trial, values, epoch)
    return should_prune(trial)


def by_pruner(trial: Trial, values: Array, epoch: int) -> bool:
    trial.report(values[0], epoch)
    return trial.should_prune()


class ParetoHalving:
    """Asynchronous successive halving: a third of the trials at a rung go on, by Pareto rank.

    A trial that ties with others on rank goes before them.
    """

    RUNGS = (2, 6, 18)  # LCBench's first epoch comes before any training.

    def __init__(self) -> None:
        self._seen: dict[int, list[Array]] = defaultdict(list)

    def __call__(self, trial: Trial, values: Array, epoch: int) -> bool:
        if epoch + 1 not in self.RUNGS:
            return False
        self._seen[epoch].append(values)
        ranks = moocore.pareto_rank(np.array(self._seen[epoch]))
        return bool((ranks < ranks[-1]).sum() >= max(1, len(ranks) // 3))
