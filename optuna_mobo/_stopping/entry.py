"""``report`` and ``should_prune``: the checks of their arguments, and what they store."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, SupportsFloat
from weakref import WeakKeyDictionary

import numpy as np
from optuna.trial import BaseTrial, FixedTrial, FrozenTrial, Trial

from optuna_mobo import _arguments
from optuna_mobo._errors import warn
from optuna_mobo._stopping.decision import Decision
from optuna_mobo._study import records, reports

_MAX_STEP = 2**53


@dataclass
class _Cache:
    """What a running trial's calls share. All of it can be rebuilt from the storage."""

    decision: Decision | None = None
    n_decisions: int = 0


_caches: WeakKeyDictionary[Trial, _Cache] = WeakKeyDictionary()


def report(
    trial: BaseTrial, values: Iterable[SupportsFloat | None] | SupportsFloat, step: int
) -> None:
    """Record where a trial's objectives stand, as ``trial.report`` does for a single one.

    Args:
        trial: A running trial. A ``FixedTrial`` is accepted, and nothing is recorded.
        values: One for each objective, in the order that the objective returns them, and ``None``
            for one that is not known yet. A value that training does not change, such as a size,
            need only be given once.
        step: The epoch, or another count that training time is proportional to. It may be
            repeated, to add values that were ``None``, but may not go back.
    """
    if isinstance(trial, FixedTrial):
        return
    trial, stored = _running(trial, "report")
    study = trial.study
    numbers = _numbers(values, len(study.directions))
    step = _arguments.whole_number("step", step, 0, _MAX_STEP)
    if (last := reports.last_step(stored)) is not None and step < last:
        raise ValueError(
            f"Trial {stored.number} has reported step {last}, so it cannot go back to step {step}. "
            "If training starts again, as for another fold, keep counting."
        )

    own, shown = reports.reported_curves(stored, len(numbers)), {"reported_at_step": float(step)}
    names = study.metric_names or [f"values_{index}" for index in range(len(numbers))]
    for index, (number, curve) in enumerate(zip(numbers, own, strict=True)):
        if number is None:
            continue
        changed = not np.array_equal(curve.values[-1:], [number], equal_nan=True)
        if step not in curve.steps[-1:]:
            own[index] = curve.extended(step, number)
            shown |= {f"reported_{names[index]}": number} if changed else {}
        elif changed:
            warn(f"{names[index]} was reported twice at one step. Using the first value.")
    reports.write_curves(study, stored, step, own)
    for name, number in shown.items():
        records.show_value(study, stored, name, number)
    if len(numbers) == 1 and numbers[0] is not None and step not in stored.intermediate_values:
        trial.report(numbers[0], step)  # for Optuna's plots and samplers


def should_prune(trial: BaseTrial) -> bool:
    """Whether the trial's expected gain to the feasible front is not worth its remaining steps.

    Raise ``optuna.TrialPruned`` if so. It is also true once a constraint that the trial has set is
    broken, or its curve has turned NaN for good. The study's own pruner plays no part.
    """
    if isinstance(trial, FixedTrial):
        return False
    trial, stored = _running(trial, "should_prune")
    if any(value > 0 for value in stored.constraints.values()):
        return True
    if not reports.has_reported(stored):
        return False
    cache = _caches.setdefault(trial, _Cache())
    cache.n_decisions += 1
    # Other workers finish trials meanwhile. Looking at decisions 1, 2, 4, 8... keeps that cheap.
    looks = cache.n_decisions.bit_count() == 1
    if cache.decision is None or (looks and cache.decision.is_outdated(stored)):
        cache.decision = Decision(trial.study, stored)
    return cache.decision.stops(stored)


def _running(trial: BaseTrial, caller: str) -> tuple[Trial, FrozenTrial]:
    if isinstance(trial, FrozenTrial):
        raise ValueError(
            f"{caller} needs a running trial, and this is the record of trial {trial.number}, "
            "which cannot change. To rerun a finished trial, pass FixedTrial(trial.params)."
        )
    if not isinstance(trial, Trial):
        raise TypeError(f"trial must be the trial that the objective was given, not {trial!r}.")
    stored = records.fresh(trial.study, trial)
    if stored.state.is_finished():
        raise ValueError(
            f"Trial {stored.number} has already finished ({stored.state.name}). Call {caller} "
            "before the objective returns, or before study.tell."
        )
    return trial, stored


def _numbers(values: Any, n_objectives: int) -> list[float | None]:
    is_single = not isinstance(values, Iterable) or getattr(values, "ndim", None) == 0
    items = [values] if is_single else list(values)
    try:
        if isinstance(values, str | bytes | dict | set) or any(isinstance(v, str) for v in items):
            raise TypeError
        numbers = [None if item is None else float(item) for item in items]
    except (TypeError, ValueError, RuntimeError):  # Torch raises the last for a longer tensor.
        raise TypeError(
            f"values must be a list with a number or None for each objective, not {values!r}."
        ) from None
    if len(numbers) != n_objectives:
        raise ValueError(
            f"values has length {len(numbers)}, but the study has {n_objectives} objectives. Give "
            "one value for each, and None for one that is not known yet."
        )
    return numbers
