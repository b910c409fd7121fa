"""What became of each trial. All code that treats trials differently goes by their ``Status``."""

import enum
from collections.abc import Mapping, Sequence

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study import optuna_compat, records
from optuna_mobo._study.reports import Reports
from optuna_mobo._tensors import Array

_MIN_PATIENCE = 5  # later trials that may end before a running one is presumed dead; by hand
_MAX_CONCURRENT_TRIALS = 64  # the most that are taken to run at once; by hand


class Status(enum.IntEnum):
    COMPLETE = enum.auto()  # It has its values.
    STOPPED = enum.auto()  # Pruned on a learning curve, which says where it was going.
    FAILED = enum.auto()  # It could not finish: it crashed, diverged or ran into a limit.
    PARTIAL = enum.auto()  # Some outputs were measured: decoupled ones, or a broken constraint.
    RUNNING = enum.auto()
    ABANDONED = enum.auto()  # Optuna has it as running, but its worker seems to have died.


def status_of(trial: FrozenTrial, measured: Mapping[int | str, float], reports: Reports) -> Status:
    """Return the status that the trial shows by itself. ``measured`` has its constraints by name.

    A trial that gave up after it broke a constraint is not a failure: the constraint explains it.
    """
    if trial.state == TrialState.COMPLETE:
        return Status.COMPLETE
    if trial.state == TrialState.RUNNING:
        return Status.RUNNING
    if trial.state == TrialState.PRUNED and records.read_request(trial):
        succeeded = all(call.succeeded for call in records.read_evaluations(trial))
        return Status.PARTIAL if succeeded else Status.FAILED
    if trial.state == TrialState.PRUNED and len(reports.steps):
        return Status.FAILED if reports.has_diverged else Status.STOPPED
    broke_one = any(value > 0 for key, value in measured.items() if isinstance(key, str))
    return Status.PARTIAL if broke_one else Status.FAILED


def last_attempts(trials: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """Return the trials without the failed ones that Optuna has retried.

    Those were interrupted, and only the last attempt shows whether their setting can finish.
    """
    retried = {number for trial in trials for number in optuna_compat.earlier_attempts(trial)}
    return [t for t in trials if t.number not in retried or t.state != TrialState.FAIL]


def with_failed(status: Array, rows: Array) -> Array:
    """Return ``status`` with the ended trials in the mask ``rows`` marked as failed.

    This is for what only the whole study shows: an outlier, or a good trial that was cut short.
    """
    return np.where(rows & (status < Status.RUNNING), Status.FAILED, status)


def with_abandoned(status: Array, trials: Sequence[FrozenTrial]) -> Array:
    """Return ``status`` with the running trials that seem dead marked as abandoned.

    A trial is *overtaken* by each later one that ends before it. It seems dead once that has
    happened far more often than to any recent trial that ended. Counting trials rather than seconds
    keeps runs reproducible, and needs no shared clock.
    """
    running = status == Status.RUNNING
    if not running.any():
        return status
    ends = [t.datetime_complete for t in trials if t.datetime_complete is not None]
    times = np.array([end.timestamp() for end in ends[-_MAX_CONCURRENT_TRIALS:]])
    most_overtaken = np.triu(times[:, None] > times).sum(axis=1).max(initial=0)
    overtaken = np.cumsum(~running[::-1])[::-1]
    alive = running & (overtaken <= _MIN_PATIENCE + 2 * most_overtaken)
    alive &= np.cumsum(alive[::-1])[::-1] <= _MAX_CONCURRENT_TRIALS
    return np.where(running & ~alive, Status.ABANDONED, status)
