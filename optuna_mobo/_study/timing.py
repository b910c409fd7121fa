"""How long each trial ran.

Optuna's own ``duration`` is a difference of local times, which is wrong when the clocks change. It
is in whole seconds on MySQL. For a killed trial, it lasts until someone marks the trial as failed.
"""

import time
from collections.abc import Sequence
from datetime import datetime
from weakref import WeakKeyDictionary

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study import optuna_compat, records
from optuna_mobo._tensors import Array

_starts: WeakKeyDictionary[Study, dict[int, float]] = WeakKeyDictionary()  # by trial number


def start_clock(study: Study, trial: FrozenTrial) -> None:
    _starts.setdefault(study, {})[trial.number] = time.perf_counter()


def stop_clock(study: Study, trial: FrozenTrial) -> None:
    """Store the seconds since ``start_clock``, if this process started the trial."""
    if (start := _starts.get(study, {}).pop(trial.number, None)) is not None:
        records.write_seconds(study, trial, time.perf_counter() - start)


def seconds_between(start: datetime, end: datetime) -> float:
    """Return the seconds between two local times, whether or not the clocks changed.

    When they go back, an hour is repeated, and storages do not say which of the two is meant. The
    reading that gives the shortest time is taken.
    """
    starts, ends = ([t.replace(fold=fold).timestamp() for fold in (0, 1)] for t in (start, end))
    return min((b - a for a in starts for b in ends if b >= a), default=0.0)


def running_times(trials: Sequence[FrozenTrial], max_ratio: float = 2.0) -> Array:
    """Return each trial's seconds from start to end ``(trials,)``, or NaN if that is not known.

    A failed trial may have been killed, and marked only after a pause. Unless its own process timed
    it, it is believed only up to ``max_ratio`` times the longest trial that did not fail.
    """
    clocked = np.array([_clocked_seconds(trial) for trial in trials])
    stamped = np.array([_stamped_seconds(trial) for trial in trials])
    has_failed = np.array([trial.state == TrialState.FAIL for trial in trials], bool)
    is_believed = (stamped > 0) & (stamped <= max_ratio * stamped[~has_failed].max(initial=0))
    return np.where(np.isnan(clocked) & is_believed, stamped, clocked)


def durations(trials: Sequence[FrozenTrial]) -> Array:
    """Return ``running_times``, with NaN for trials that may have waited for one another."""
    overlapping = set()
    for trial in trials:
        if (other := records.read_overlapping_trial(trial)) is not None:
            overlapping |= {trial.number, other}
    is_alone = np.array([trial.number not in overlapping for trial in trials], bool)
    return np.where(is_alone, running_times(trials), np.nan)


def training_durations(trials: Sequence[FrozenTrial]) -> Array:
    """Return the ``durations`` that surely show what the reported training took, and else NaN.

    A failed trial may include a pause unless its own process timed it. A retry may have begun at a
    checkpoint.
    """
    is_doubtful = [
        bool(optuna_compat.earlier_attempts(trial))
        or (trial.state == TrialState.FAIL and np.isnan(_clocked_seconds(trial)))
        for trial in trials
    ]
    return np.where(is_doubtful, np.nan, durations(trials))


def _stamped_seconds(trial: FrozenTrial) -> float:
    start, end = trial.datetime_start, trial.datetime_complete
    return seconds_between(start, end) if start and end else 0.0


def _clocked_seconds(trial: FrozenTrial) -> float:
    """Return the seconds that the trial's own process measured, or NaN.

    They must agree with the storage's times, each of which may be rounded to a second. Otherwise
    the process saw only part of the trial.
    """
    seconds = records.read_seconds(trial)
    return seconds if seconds and abs(seconds - _stamped_seconds(trial)) < 2 else np.nan
