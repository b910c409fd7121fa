"""A stopped trial is evidence about its final values, less sure than a finished one."""

from dataclasses import replace

import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study.curves import Curve, has_reported, read_curves
from optuna_mobo._study.history import History
from optuna_mobo._study.values import without_wild_values
from optuna_mobo._study_model.outlook import Outlook, fit_outlook
from optuna_mobo._tensors import Array

_LEAST_DOUBT = 1e-6
_DOUBT = 1.0


def was_stopped(trial: FrozenTrial) -> bool:
    """Pruned after a report. A trial that is pruned without one gave no value."""
    return trial.state == TrialState.PRUNED and has_reported(trial)


def has_diverged(curves: list[Curve]) -> bool:
    return any(len(curve.values) and not np.isfinite(curve.values[-1]) for curve in curves)


def fit_outlooks(history: History, curves: list[list[Curve]]) -> list[Outlook | None]:
    """From each row's curves. ``None`` for an objective that no finished trial has reported."""
    complete = np.array([trial.state == TrialState.COMPLETE for trial in history.trials], bool)
    stopped = np.array([was_stopped(trial) for trial in history.trials], bool)
    stopped &= ~np.array([has_diverged(own) for own in curves], bool)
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

    A value that was known from the start has no doubt. Only a curve that diverged counts as lost.
    """
    rows = np.flatnonzero([was_stopped(trial) for trial in history.trials])
    if len(rows) == 0:
        return history
    k = history.n_objectives
    curves = [read_curves(trial, k) for trial in history.trials]
    y, doubt, lost = history.y.copy(), history.doubt.copy(), history.lost.copy()
    diverged = np.array([has_diverged(curves[row]) for row in rows])
    lost[rows], rows = diverged, rows[~diverged]
    for index, outlook in enumerate(fit_outlooks(history, curves) if len(rows) else ()):
        if outlook is not None:
            own = [curves[row][index].finite() for row in rows]
            measured = history.y[:, index]
            y[rows, index], doubt[rows, index] = _forecast(outlook, history.x[rows], own, measured)
    tame, wild = without_wild_values(y[:, :k], k)
    y[rows, :k], lost[rows] = tame[rows], wild[rows]
    return replace(history, y=y, doubt=np.where(np.isnan(y), 0.0, doubt), lost=lost)


def _forecast(
    outlook: Outlook, x: Array, curves: list[Curve], measured: Array
) -> tuple[Array, Array]:
    """Raw values, which promise nothing better than some trial has shown, and their doubts."""
    scale, (mean, std) = outlook.scale, outlook.forecast(x, curves)
    raw = scale.raw(mean)
    if outlook.is_fixed:
        return raw, np.zeros(len(raw))
    raw = raw.clip(scale.best, outlook.worst)
    spread = np.nanvar(scale.warped(np.concatenate([raw, measured])))
    return raw, np.maximum(_DOUBT * std**2 / (spread or 1.0), _LEAST_DOUBT)
