"""Where a study's time went."""

from collections.abc import Sequence

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial

from optuna_mobo._inspection.text_tables import two_digits
from optuna_mobo._study.history import History
from optuna_mobo._study.observed import classify
from optuna_mobo._study.status import Status
from optuna_mobo._study.timing import durations, running_times
from optuna_mobo._tensors import Array

_UNEVEN_DURATION_RATIO = 5  # of the 90th to the 10th percentile, to advise a cost model; a guess
_SECONDS_PER_UNIT = (("hours", 3600), ("minutes", 60), ("seconds", 1))


def time_unit_for(seconds: float) -> tuple[str, int]:
    """Return the name of the largest unit that fits twice in ``seconds``, and its length."""
    return next((u for u in _SECONDS_PER_UNIT if seconds >= 2 * u[1]), _SECONDS_PER_UNIT[-1])


def elapsed_at_ends(trials: Sequence[FrozenTrial]) -> Array:
    """Return the study's running time in seconds at the end of each of these finished trials.

    Time counts while some trial runs. So pauses between runs are left out, and parallel workers
    count once.
    """
    ends = np.array([t.datetime_complete.timestamp() if t.datetime_complete else 0 for t in trials])
    starts = ends - np.nan_to_num(running_times(trials))
    events = np.concatenate([starts, ends])
    order = np.argsort(events, kind="stable")
    is_busy = np.cumsum(np.where(order < len(trials), 1, -1)) > 0
    elapsed = np.zeros(len(events))
    elapsed[order[1:]] = np.cumsum(np.where(is_busy[:-1], np.diff(events[order]), 0))
    return elapsed[len(trials) :]


def describe_time(history: History, study: Study, min_trials: int = 5) -> list[str]:
    """Return a paragraph on where the time went, or none if too few trials were timed."""
    seconds = durations(history.trials)
    if (n := np.count_nonzero(timed := seconds > 0)) < min_trials:
        return []
    best = {trial.number for trial in classify(history.trials, study.directions).best}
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
        f"The {n} timed trials took {_format_duration(total)} in all. The time was divided as "
        f"follows: {', '.join(shares)}. The longest, trial {history.trials[slowest].number}, "
        f"took {_format_duration(seconds[slowest])}."
    )
    quick, slow = np.quantile(seconds[timed], [0.1, 0.9])
    if slow > max(_UNEVEN_DURATION_RATIO * quick, 1.0):
        text += ' The times differ widely, so consider giving the sampler cost="duration".'
    return [text]


def _format_duration(seconds: float) -> str:
    name, length = time_unit_for(seconds)
    return f"{two_digits(seconds / length):g} {name}"
