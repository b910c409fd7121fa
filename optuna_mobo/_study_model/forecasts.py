"""A stopped trial is evidence about its final values, less sure than a finished one."""

from dataclasses import replace

import numpy as np
from optuna.trial import TrialState

from optuna_mobo._errors import warn
from optuna_mobo._study.curves import Curve, read_curves
from optuna_mobo._study.history import History
from optuna_mobo._study.values import without_wild_values
from optuna_mobo._study_model.outlook import Outlook, fit_outlook
from optuna_mobo._tensors import Array

_LEAST_DOUBT = 1e-6
_STUCK = 30  # trials
# Forecasts err together, so the differences between them are surer than each one is.
_OWN_SHARE = 0.3


def fit_outlooks(history: History, curves: list[list[Curve]]) -> list[Outlook | None]:
    """From each row's curves. ``None`` for an objective that no finished trial has reported."""
    complete = np.array([trial.state == TrialState.COMPLETE for trial in history.trials], bool)
    stopped = history.stopped
    outlooks: list[Outlook | None] = []
    for k, sign in enumerate(history.signs):
        finite = [own[k].finite() for own in curves]
        final = np.where(complete, history.y[:, k], np.nan)
        reported = np.array([len(curve.steps) > 0 for curve in finite], bool)
        rows = np.flatnonzero(reported & (stopped | ~np.isnan(final)))
        if np.isnan(final[rows]).all():
            outlooks.append(None)
        else:
            known = [finite[row] for row in rows]
            outlooks.append(fit_outlook(history.x[rows], known, final[rows], sign))
    return outlooks


def with_forecasts(history: History) -> History:
    """``history`` with forecasts for stopped trials' objectives, each with a doubt above zero.

    A value that was known from the start gets no doubt. A second call changes nothing.
    """
    k, rows = history.n_objectives, np.flatnonzero(history.stopped)
    if len(rows) == 0 or not np.isnan(history.y[rows, :k]).all():
        return history
    _warn_if_stuck(history)
    curves = [read_curves(trial, k) for trial in history.trials]
    y, doubt, lost = history.y.copy(), history.doubt.copy(), history.lost.copy()
    for index, outlook in enumerate(fit_outlooks(history, curves)):
        if outlook is not None:
            own = [curves[row][index].finite() for row in rows]
            y[rows, index], added = _forecast(outlook, history.x[rows], own, history.y[:, index])
            doubt[rows, index] += np.nan_to_num(added)
    tame, wild = without_wild_values(y[:, :k], k)
    y[rows, :k], lost[rows] = tame[rows], wild[rows]
    return replace(history, y=y, doubt=doubt, lost=lost)


def _warn_if_stuck(history: History) -> None:
    """A pruner that judges by a misleading first value stops all that the models like best."""
    at_once = history.stopped & [len(trial.intermediate_values) == 1 for trial in history.trials]
    at_once &= ~(history.y[:, history.n_objectives :] > 0).any(axis=1)
    if at_once[~history.running][-_STUCK:].sum() == _STUCK:
        warn(
            f"The last {_STUCK} trials were all pruned at their first report, which may say little "
            "about their end. Let the pruner wait, with n_warmup_steps or min_resource."
        )


def _forecast(
    outlook: Outlook, x: Array, curves: list[Curve], measured: Array
) -> tuple[Array, Array]:
    """Raw values and their doubts. A vague promise of a record is shrunk towards the best."""
    scale, (mean, std) = outlook.scale, outlook.forecast(x, curves)
    if outlook.is_fixed:
        return scale.raw(mean), std
    raw = scale.raw(np.where(mean < 0, mean**3 / (mean**2 + std**2 + 1e-300), mean))
    raw = raw.clip(0 if scale.best >= 0 else -np.inf, outlook.worst)
    spread = np.nanvar(scale.warped(np.concatenate([raw, measured])))
    return raw, np.maximum(_OWN_SHARE * std**2 / (spread or 1.0), _LEAST_DOUBT)
