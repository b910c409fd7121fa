"""``report`` and ``should_prune``, and the checks of their arguments."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, SupportsFloat
from weakref import WeakKeyDictionary, WeakSet

from optuna import Study
from optuna.exceptions import UpdateFinishedTrialError
from optuna.trial import BaseTrial, FixedTrial, FrozenTrial, Trial

from optuna_mobo import _arguments
from optuna_mobo._errors import warn
from optuna_mobo._stopping.decision import MIN_REPORTS, Decision
from optuna_mobo._study import optuna_compat
from optuna_mobo._study.report_log import ReportLog, log_of, n_kept
from optuna_mobo._study.reports import read_reports

_MAX_STEP = 2**53  # up to here, a float64 holds every whole number exactly


@dataclass
class _Cache:
    """What a running trial's calls share. All of it can be rebuilt from the storage."""

    decision: Decision | None = None
    n_decisions: int = 0
    evidence: tuple[int, int] | None = None  # the counts of reports at the last decision
    stops: bool = False


_caches: WeakKeyDictionary[Trial, _Cache] = WeakKeyDictionary()
_warned_of_restarts: WeakSet[Study] = WeakSet()


def report(
    trial: BaseTrial,
    values: Iterable[SupportsFloat | None] | SupportsFloat,
    step: int,
    n_steps: int | None = None,
) -> None:
    """Record where a trial's objectives stand, as ``trial.report`` does for a single one.

    Args:
        trial: A running trial. A ``FixedTrial`` is accepted, and nothing is recorded.
        values: One for each objective, in the order that the objective returns them, and ``None``
            for one that is not known yet. A value that training does not change, such as a size,
            need only be given once.
        step: The epoch, batch, fold or boosting round. It may be repeated, to add values that were
            ``None``. Once it goes back, the trial's further reports are ignored, with a warning.
        n_steps: The step at which this trial is planned to end. Without it, that is learned from
            the parameters and the finished trials.
    """
    if isinstance(trial, FixedTrial):
        return
    trial, log = running_trial_and_log(trial, "report")
    numbers = _checked_values(values, log.n_objectives)
    step = _arguments.whole_number("step", step, 0, _MAX_STEP)
    if n_steps is not None:
        n_steps = _arguments.whole_number("n_steps", n_steps, 0, _MAX_STEP)
    try:
        if step < log.step and not log.has_restarted:
            log.restart(trial)
            _warn_of_restart(trial, log.step, step)
        if not log.has_restarted:
            if n_steps is not None:
                log.plan(trial, n_steps)
            log.add(trial, step, numbers)
    except UpdateFinishedTrialError:
        raise _finished_error(trial, "report") from None


def should_prune(trial: BaseTrial) -> bool:
    """Whether the trial is so unlikely to join the feasible front that it should stop.

    Raise ``optuna.TrialPruned`` if so. It is also true once a constraint that the trial has set is
    broken, or its curve has turned NaN for good. It is never true at step ``n_steps``. The study's
    own pruner plays no part.
    """
    if isinstance(trial, FixedTrial):
        return False
    trial, log = running_trial_and_log(trial, "should_prune")
    if log.n_steps == log.step and not log.has_restarted:
        return False
    frozen = optuna_compat.as_cached(trial)
    if any(value > 0 for value in frozen.constraints.values()):
        log.store(trial)
        return True
    if log.has_restarted:
        return False
    cache = _caches.setdefault(trial, _Cache())
    if cache.evidence != (evidence := (log.n_writes, n_kept(len(frozen.intermediate_values)))):
        cache.evidence, cache.stops = evidence, _decide(trial, log, cache)
    return cache.stops


def _decide(trial: Trial, log: ReportLog, cache: _Cache) -> bool:
    """Return whether the trial should stop, refitting the models only if they are outdated."""
    frozen = optuna_compat.as_cached(trial)
    reports = log.reports() if log.points else read_reports(frozen, log.n_objectives)
    if len(reports.steps) < MIN_REPORTS:
        return False
    # Other workers finish trials meanwhile. A check loads all of this trial's values again, so it
    # is made only when the count of decisions has doubled. Inherited values count too.
    before = cache.n_decisions
    cache.n_decisions = max(before + 1, n_kept(len(frozen.intermediate_values)) - 1)
    is_check_due = cache.n_decisions.bit_length() > before.bit_length()
    if cache.decision is None or (is_check_due and cache.decision.is_outdated(frozen)):
        cache.decision = Decision(trial.study, frozen)
    uncertain_end = None if log.plan_is_exact else log.n_steps
    return cache.decision.stops(reports, frozen.constraints, uncertain_end)


def running_trial_and_log(trial: BaseTrial, caller: str) -> tuple[Trial, ReportLog]:
    """Return the trial and its report log. Raise, naming ``caller``, unless it is running."""
    if isinstance(trial, FrozenTrial):
        raise ValueError(
            f"{caller} needs a running trial, and this is the record of trial {trial.number}, "
            "which cannot change. To rerun a finished trial, pass FixedTrial(trial.params)."
        )
    if not isinstance(trial, Trial):
        raise TypeError(f"trial must be the trial that the objective was given, not {trial!r}.")
    if (log := log_of(trial)) is None:
        raise _finished_error(trial, caller)
    return trial, log


def _finished_error(trial: Trial, caller: str) -> ValueError:
    return ValueError(
        f"Trial {trial.number} has already finished. Call {caller} before the objective returns, "
        "or before study.tell."
    )


def _warn_of_restart(trial: Trial, last: int, step: int) -> None:
    if trial.study not in _warned_of_restarts:
        _warned_of_restarts.add(trial.study)
        warn(
            f"Trial {trial.number} went back from step {last} to step {step}, as for another fold. "
            "Its later reports are ignored, so a trial can only be stopped before that. To use "
            "them, keep counting, or report once for each fold."
        )


def _checked_values(values: Any, n_objectives: int) -> list[float | None]:
    """Return the ``values`` argument of ``report`` as a float or ``None`` for each objective."""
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
