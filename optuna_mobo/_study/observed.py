"""Which trials are known to be feasible, and which of those are best.

``study.best_trials`` counts a trial without constraint values as feasible, even if the study's
other trials have them. Here such a trial's feasibility is unknown.
"""

from collections.abc import Sequence
from typing import NamedTuple

import moocore
import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState


class Observed(NamedTuple):
    """A partition of the complete trials."""

    best: list[FrozenTrial]
    dominated: list[FrozenTrial]
    infeasible: list[FrozenTrial]
    unknown: list[FrozenTrial]


def classify(trials: Sequence[FrozenTrial], directions: Sequence[StudyDirection]) -> Observed:
    constrained = any(trial.constraints for trial in trials)
    feasible, infeasible, unknown = [], [], []
    for trial in trials:
        if trial.state != TrialState.COMPLETE:
            continue
        if constrained and not trial.constraints:
            unknown.append(trial)
        elif all(value <= 0 for value in trial.constraints.values()):
            feasible.append(trial)
        else:
            infeasible.append(trial)
    ranked = list(zip(feasible, _on_front(feasible, directions), strict=True))
    best = [trial for trial, on_front in ranked if on_front]
    dominated = [trial for trial, on_front in ranked if not on_front]
    return Observed(best, dominated, infeasible, unknown)


def _on_front(trials: Sequence[FrozenTrial], directions: Sequence[StudyDirection]) -> np.ndarray:
    if not trials:
        return np.zeros(0, dtype=bool)
    values = np.nan_to_num([trial.values for trial in trials])  # Infinities become finite.
    maximise = [direction == StudyDirection.MAXIMIZE for direction in directions]
    return moocore.is_nondominated(values, maximise=maximise, keep_weakly=True)
