"""What each trial cost, by the sampler's ``cost`` argument."""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal, TypeAlias

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study import records
from optuna_mobo._study.parsed_trial import ParsedTrial
from optuna_mobo._tensors import Array

Cost: TypeAlias = Literal["duration"] | Callable[[FrozenTrial], float]

_EXAMPLE = 'cost=lambda trial: trial.user_attrs["dollars"]'


def checked(cost: Any) -> Cost | None:
    if cost is None or callable(cost) or (isinstance(cost, str) and cost == "duration"):
        return cost
    raise (ValueError if isinstance(cost, str) else TypeError)(
        f'cost must be None, "duration" or a function of a finished trial, such as {_EXAMPLE}, '
        f"not {cost!r}."
    )


def costs_of(rows: Sequence[ParsedTrial], cost: Cost) -> Array:
    """``(rows,)``, NaN where it is not known."""
    if isinstance(cost, str):
        return durations([row.trial for row in rows])
    for row in rows:
        if row.trial.state.is_finished() and row.cost[0] is not cost:
            row.cost = cost, math.nan
            # A trial that was imported, or ended early, may lack what the function reads.
            with suppress(ValueError):
                row.cost = cost, _called(cost, row.trial)
    return np.array([row.cost[1] for row in rows])


def durations(trials: Sequence[FrozenTrial]) -> Array:
    """Seconds ``(trials,)``, or NaN for a trial that was imported, or may have waited its turn."""
    shared = set()
    for trial in trials:
        if (other := records.read_asked_beside(trial)) is not None:
            shared |= {trial.number, other}
    seconds = np.array(
        [t.duration.total_seconds() if t.duration and t.number not in shared else 0 for t in trials]
    )
    return np.where(seconds > 0, seconds, np.nan)


def check_cost(cost: Cost | None, trial: FrozenTrial, values: Sequence[float] | None) -> None:
    """Call a user's function on a trial that is about to be stored as complete."""
    if callable(cost):
        finished = copy.copy(trial)
        finished.state, finished.values = TrialState.COMPLETE, values
        finished.datetime_complete = datetime.now()
        _called(cost, finished)


def _called(cost: Callable[[FrozenTrial], Any], trial: FrozenTrial) -> float:
    advice = f"It must give a positive number, as {_EXAMPLE} would. The trial's result is kept."
    try:
        given = cost(trial)
    except Exception as error:
        raise ValueError(f"cost raised {error!r} on trial {trial.number}. {advice}") from error
    with suppress(TypeError, ValueError, OverflowError, RuntimeError):
        if not isinstance(given, str | bytes | bool) and 0 < float(given) < math.inf:
            return float(given)
    raise ValueError(f"cost gave {given!r} for trial {trial.number}. {advice}")
