"""From a run's trials to its gap, 1 - HV/HV*. Gaps are always those of the noiseless values."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import moocore
import numpy as np

from benchmarks.fronts.problem import Array, Outcome
from benchmarks.fronts.records import Key, Record, Trial
from benchmarks.fronts.targets import Target, hypervolume, stored_target
from benchmarks.fronts.tasks import TASKS

GAP_FLOOR = 1e-3
RAW_SUFFIX = " (raw scale)"

Scale = Callable[[Array], Array]


class Score(NamedTuple):
    """``curve[n]`` is the observed front's gap after ``n + 1`` trials."""

    curve: Array
    recommended: float | None
    cpu_seconds: float
    infeasible: Sequence[bool] = ()  # for each recommended point of a constrained problem

    @property
    def observed(self) -> float:
        return float(self.curve[-1])


def gap(outcomes: Iterable[Outcome], target: Target, scale: Scale = np.asarray) -> float:
    """The gap that the feasible outcomes leave. ``target`` is on the given scale."""
    volume = _feasible_hypervolume(outcomes, target.reference_point, scale)
    return max(1 - volume / target.best_hypervolume, GAP_FLOOR)


def observed_front(trials: Sequence[Trial]) -> list[Outcome]:
    """The truth at ``study.best_trials``, which go by what the sampler was told."""
    feasible = [trial for trial in trials if trial.observed.feasible]
    if not feasible:
        return []
    best = moocore.is_nondominated([t.observed.values for t in feasible], keep_weakly=True)
    return [trial.truth for trial, is_best in zip(feasible, best, strict=True) if is_best]


def observed_gap(problem: str, record: Record) -> float:
    """The final gap of ``study.best_trials`` on a synthetic problem."""
    return gap(observed_front(record.trials), stored_target(problem))


def score(record: Record, target: Target, scale: Scale = np.asarray) -> Score:
    fronts = (observed_front(record.trials[: n + 1]) for n in range(len(record.trials)))
    curve = np.array([gap(front, target, scale) for front in fronts])
    recommended = None if record.recommended is None else gap(record.recommended, target, scale)
    infeasible = [not point.feasible for point in record.recommended or () if point.constraints]
    return Score(curve, recommended, record.cpu_seconds, infeasible)


def score_all(records: Mapping[Key, Record]) -> dict[Key, Score]:
    """Every run's score. A real task has a second one, under its name plus ``RAW_SUFFIX``."""
    scores = {
        key: score(record, stored_target(key.problem))
        for key, record in records.items()
        if key.problem not in TASKS
    }
    for task in TASKS.keys() & {key.problem for key in records}:
        runs = {key: record for key, record in records.items() if key.problem == task}
        for name, scale in [(task, log_cost), (task + RAW_SUFFIX, np.asarray)]:
            target = pooled_target(runs.values(), TASKS[task].reference_point, scale)
            scores |= {k._replace(problem=name): score(r, target, scale) for k, r in runs.items()}
    return scores


def pooled_target(
    records: Iterable[Record], reference_point: Sequence[float], scale: Scale
) -> Target:
    reference = scale(np.array([reference_point], dtype=float))[0].tolist()
    outcomes = (trial.truth for record in records for trial in record.trials)
    return Target(reference, _feasible_hypervolume(outcomes, reference, scale))


def log_cost(values: Array) -> Array:
    return np.column_stack([values[:, 0], np.log10(values[:, 1])])


def _feasible_hypervolume(
    outcomes: Iterable[Outcome], reference_point: list[float], scale: Scale
) -> float:
    values = [outcome.values for outcome in outcomes if outcome.feasible]
    return hypervolume(scale(np.array(values)), reference_point) if values else 0.0
