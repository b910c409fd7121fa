"""Which trials are known to be feasible, and which of those are best.

``study.best_trials`` counts a trial without constraint values as feasible, even if the study's
other trials have them. Here such a trial's feasibility is unknown.
"""

import enum
from collections.abc import Sequence
from typing import NamedTuple

import moocore
import numpy as np
from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._tensors import Array


class Observed(NamedTuple):
    """A partition of the complete trials."""

    best: list[FrozenTrial]
    dominated: list[FrozenTrial]
    infeasible: list[FrozenTrial]
    unknown: list[FrozenTrial]


class Feasibility(enum.Enum):
    MET = enum.auto()
    BROKEN = enum.auto()
    UNKNOWN = enum.auto()


def feasibility(trials: Sequence[FrozenTrial]) -> list[Feasibility]:
    constraints = [trial.constraints.values() for trial in trials]
    if not any(constraints):
        return [Feasibility.MET] * len(trials)
    return [
        (Feasibility.MET if all(value <= 0 for value in own) else Feasibility.BROKEN)
        if own
        else Feasibility.UNKNOWN
        for own in constraints
    ]


def classify(trials: Sequence[FrozenTrial], directions: Sequence[StudyDirection]) -> Observed:
    pairs = list(zip(trials, feasibility(trials), strict=True))
    feasible, infeasible, unknown = (
        [trial for trial, own in pairs if own is kind and trial.state == TrialState.COMPLETE]
        for kind in Feasibility
    )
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


def signs_of(study: Study) -> Array:
    """``(K,)``, +1 to minimise and -1 to maximise."""
    return np.array([-1.0 if way == StudyDirection.MAXIMIZE else 1.0 for way in study.directions])


def names_of(study: Study) -> list[str]:
    """The objectives', as ``trials_dataframe`` has them if the study names none."""
    return study.metric_names or [f"values_{k}" for k in range(len(study.directions))]
