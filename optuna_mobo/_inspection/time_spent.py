"""Where a study's time went."""

from collections.abc import Sequence

import numpy as np
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from optuna_mobo._study.costs import durations
from optuna_mobo._study.history import History
from optuna_mobo._study.observed import classify
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array

_LEAST_TRIALS = 5
_UNEVEN = 5  # times the quickest tenth's duration, which the slowest tenth exceeds
_UNITS = (("hours", 3600), ("minutes", 60), ("seconds", 1))


def unit_for(seconds: float) -> tuple[str, int]:
    """The name of a unit that suits so long a time, and its length in seconds."""
    return next((unit for unit in _UNITS if seconds >= 2 * unit[1]), _UNITS[-1])


def elapsed_at_ends(trials: Sequence[FrozenTrial]) -> Array:
    """The seconds for which some trial had been running, when each of these finished ones ended.

    So pauses between runs are left out, and workers that run side by side count once.
    """
    ends = np.array([t.datetime_complete.timestamp() if t.datetime_complete else 0 for t in trials])
    starts = ends - [max(0.0, t.duration.total_seconds()) if t.duration else 0 for t in trials]
    moments = np.concatenate([starts, ends])
    order = np.argsort(moments, kind="stable")
    is_busy = np.cumsum(np.where(order < len(trials), 1, -1)) > 0
    elapsed = np.zeros(len(moments))
    elapsed[order[1:]] = np.cumsum(np.diff(moments[order]) * is_busy[:-1])
    return elapsed[len(trials) :]


def time_account(history: History, directions: Sequence[StudyDirection]) -> list[str]:
    """A paragraph, or none if too few trials were timed."""
    seconds = durations(history.trials)
    if (n := np.count_nonzero(timed := seconds > 0)) < _LEAST_TRIALS:
        return []
    best = {trial.number for trial in classify(history.trials, directions).best}
    on_front = np.array([trial.number in best for trial in history.trials])
    complete, infeasible = history.having(Status.COMPLETE), history.broke_a_constraint
    parts = {
        "the best trials": complete & on_front,
        "other complete ones": complete & ~on_front & ~infeasible,
        "infeasible ones": complete & ~on_front & infeasible,
        "stopped ones": history.having(Status.STOPPED),
        "partial evaluations": history.having(Status.PARTIAL),
        "ones that gave no result": history.having(Status.FAILED),
    }
    total = seconds[timed].sum()
    shares = [
        f"{seconds[timed & rows].sum() / total:.0%} to {name}"
        for name, rows in parts.items()
        if (timed & rows).any()
    ]
    slowest = int(np.nanargmax(seconds))
    text = (
        f"The {n} timed trials took {_spelled(total)} in all, with their suggestions: "
        f"{', '.join(shares)}. The longest, trial {history.trials[slowest].number}, took "
        f"{_spelled(seconds[slowest])}."
    )
    quick, slow = np.quantile(seconds[timed], [0.1, 0.9])
    if slow > max(_UNEVEN * quick, 1.0):
        text += ' Their times differ much, so give the sampler cost="duration" if it has no cost.'
    return [text]


def _spelled(seconds: float) -> str:
    name, length = unit_for(seconds)
    return f"{float(f'{seconds / length:.2g}'):g} {name}"
