"""What became of each trial. Everything that tells trials apart goes by this."""

import enum
from collections.abc import Mapping, Sequence

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study import records
from optuna_mobo._study.reports import Reports
from optuna_mobo._tensors import Array

_MIN_PATIENCE = 5  # later trials that may finish before a running one is presumed dead
_RECENT = 64


class Status(enum.IntEnum):
    COMPLETE = enum.auto()  # It has its values.
    STOPPED = enum.auto()  # Pruned on a learning curve, which says where it was going.
    FAILED = enum.auto()  # It could not finish: it crashed, diverged or ran into a limit.
    PARTIAL = enum.auto()  # Some outputs were measured: decoupled ones, or a broken constraint.
    RUNNING = enum.auto()
    ABANDONED = enum.auto()  # Optuna has it as running, but its worker seems to have died.


def status_of(trial: FrozenTrial, measured: Mapping[int | str, float], reports: Reports) -> Status:
    """As far as the trial alone shows. ``measured`` has its constraints by name."""
    if trial.state == TrialState.COMPLETE:
        return Status.COMPLETE
    if trial.state == TrialState.RUNNING:
        return Status.RUNNING
    if trial.state == TrialState.PRUNED and records.read_request(trial):
        calls = records.read_evaluations(trial)
        return (
            Status.PARTIAL if all(c.objectives or c.constraints for c in calls) else Status.FAILED
        )
    if trial.state == TrialState.PRUNED and len(reports.steps):
        return Status.FAILED if reports.has_diverged else Status.STOPPED
    # A trial that gave up because it broke a constraint is explained by that constraint.
    broke_one = any(value > 0 for key, value in measured.items() if isinstance(key, str))
    return Status.PARTIAL if broke_one else Status.FAILED


def with_failed(status: Array, rows: Array) -> Array:
    """For what only the whole study shows: that a value is wild, or that a good trial was cut."""
    return np.where(rows & (status < Status.RUNNING), Status.FAILED, status)


def with_abandoned(status: Array, trials: Sequence[FrozenTrial]) -> Array:
    """A running trial is abandoned once it was overtaken far more often than any that ended.

    Counting trials rather than seconds keeps runs reproducible and needs no shared clock.
    """
    running = status == Status.RUNNING
    if not running.any():
        return status
    ends = [t.datetime_complete for t in trials if t.datetime_complete is not None][-_RECENT:]
    order = np.array([end.timestamp() for end in ends])
    usual = np.triu(order[:, None] > order).sum(axis=1).max(initial=0)
    overtaken = np.cumsum(~running[::-1])[::-1]
    alive = running & (overtaken <= _MIN_PATIENCE + 2 * usual)
    alive &= np.cumsum(alive[::-1])[::-1] <= _RECENT
    return np.where(running & ~alive, Status.ABANDONED, status)
