"""What each trial cost, by the sampler's ``cost`` argument."""

import copy
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal, TypeAlias

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study.parsed_trial import ParsedTrial
from optuna_mobo._study.timing import training_durations
from optuna_mobo._tensors import Array

Cost: TypeAlias = Literal["duration"] | Callable[[FrozenTrial], float]

_EXAMPLE = 'cost=lambda trial: trial.user_attrs["dollars"]'


def checked(cost: Any) -> Cost | None:
    """Return the user's ``cost`` argument, or raise an error if it is not valid."""
    if cost is None or callable(cost) or (isinstance(cost, str) and cost == "duration"):
        return cost
    error = ValueError if isinstance(cost, str) else TypeError
    expected = f'None, "duration" or a function of a finished trial, such as {_EXAMPLE}'
    raise error(f"cost must be {expected}, not {cost!r}.")


def costs_of(rows: Sequence[ParsedTrial], cost: Cost) -> Array:
    """Return each trial's cost ``(rows,)``, or NaN where it is not known.

    A user's function is called once for each finished trial. A trial that was imported, or ended
    early, may lack what the function reads, and then has no cost.
    """
    if isinstance(cost, str):
        return training_durations([row.trial for row in rows])
    for row in rows:
        if row.trial.state.is_finished() and row.cost[0] is not cost:
            row.cost = cost, math.nan
            with suppress(ValueError):
                row.cost = cost, _call_checked(cost, row.trial)
    return np.array([row.cost[1] for row in rows])


def check_cost(cost: Cost | None, trial: FrozenTrial, values: Sequence[float] | None) -> None:
    """Raise ``ValueError`` if a user's function fails on a trial that is about to complete."""
    if callable(cost):
        finished = copy.copy(trial)
        finished.state, finished.values = TrialState.COMPLETE, values
        finished.datetime_complete = datetime.now()
        _call_checked(cost, finished)


def _call_checked(cost: Callable[[FrozenTrial], Any], trial: FrozenTrial) -> float:
    """Return ``cost(trial)``, or raise ``ValueError`` unless that is a positive finite number."""
    advice = f"It must give a positive number, as {_EXAMPLE} would. The trial's result is kept."
    try:
        result = cost(trial)
    except Exception as error:
        raise ValueError(f"cost raised {error!r} on trial {trial.number}. {advice}") from error
    with suppress(TypeError, ValueError, OverflowError, RuntimeError):
        if not isinstance(result, str | bytes | bool) and 0 < float(result) < math.inf:
            return float(result)
    raise ValueError(f"cost gave {result!r} for trial {trial.number}. {advice}")
