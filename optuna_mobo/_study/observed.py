"""Which trials are known to be feasible, and which of those are best.

``study.best_trials`` counts a trial without constraint values as feasible, even if the study's
other trials have them. Here such a trial's feasibility is unknown.
"""

import enum
from collections.abc import Collection, Sequence
from itertools import compress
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
    """Return each trial's feasibility. All are feasible if none has a constraint."""
    constraints = [trial.constraints.values() for trial in trials]
    if not any(constraints):
        return [Feasibility.MET] * len(trials)
    return [_feasibility_of(values) for values in constraints]


def _feasibility_of(constraints: Collection[float]) -> Feasibility:
    if not constraints:
        return Feasibility.UNKNOWN
    return Feasibility.MET if all(value <= 0 for value in constraints) else Feasibility.BROKEN


def classify(trials: Sequence[FrozenTrial], directions: Sequence[StudyDirection]) -> Observed:
    groups: dict[Feasibility, list[FrozenTrial]] = {group: [] for group in Feasibility}
    for trial, group in zip(trials, feasibility(trials), strict=True):
        if trial.state == TrialState.COMPLETE:
            groups[group].append(trial)
    feasible, infeasible, unknown = groups.values()
    if not feasible:
        return Observed([], [], infeasible, unknown)
    values = np.nan_to_num([trial.values for trial in feasible])  # Infinities become finite.
    maximise = [direction == StudyDirection.MAXIMIZE for direction in directions]
    on_front = moocore.is_nondominated(values, maximise=maximise, keep_weakly=True)
    best, dominated = list(compress(feasible, on_front)), list(compress(feasible, ~on_front))
    return Observed(best, dominated, infeasible, unknown)


def signs_of(study: Study) -> Array:
    """Return each objective's sign ``(K,)``: +1 to minimise and -1 to maximise."""
    return np.array([-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in study.directions])


def names_of(study: Study) -> list[str]:
    """Return the objectives' names, or else the default ones."""
    return study.metric_names or default_names(len(study.directions))


def default_names(n_objectives: int) -> list[str]:
    """Return the names that ``trials_dataframe`` gives to unnamed objectives."""
    return [f"values_{k}" for k in range(n_objectives)]
