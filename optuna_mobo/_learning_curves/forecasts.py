"""A stopped trial is evidence about its final values, less sure than a finished one."""

from dataclasses import replace

import numpy as np

from optuna_mobo._errors import warn
from optuna_mobo._learning_curves.model import CurveModel, fit_curve_model
from optuna_mobo._study.history import History
from optuna_mobo._study.reports import Curve
from optuna_mobo._study.status import Status, with_wild
from optuna_mobo._study.values import without_wild_values
from optuna_mobo._tensors import Array

_LEAST_NOISE = 1e-6
_STUCK = 30  # trials
# Forecasts err together, so the differences between them are surer than each one is.
_OWN_SHARE = 0.3


def fit_curve_models(history: History) -> list[CurveModel | None]:
    """``None`` for an objective that no finished trial has reported."""
    complete, stopped = history.having(Status.COMPLETE), history.having(Status.STOPPED)
    models: list[CurveModel | None] = []
    for k, sign in enumerate(history.signs):
        finite = [row.curves[k].finite() for row in history.rows]
        final = np.where(complete, history.y[:, k], np.nan)
        reported = np.array([len(curve.steps) > 0 for curve in finite], bool)
        rows = np.flatnonzero(reported & (stopped | ~np.isnan(final)))
        if np.isnan(final[rows]).all():
            models.append(None)
        else:
            known = [finite[row] for row in rows]
            models.append(fit_curve_model(history.x[rows], known, final[rows], sign))
    return models


def with_forecasts(history: History) -> History:
    """``history`` with forecasts for stopped trials' objectives, each with some extra noise.

    A value that was known from the start gets none. A second call changes nothing.
    """
    k, rows = history.n_objectives, np.flatnonzero(history.having(Status.STOPPED))
    if len(rows) == 0 or not np.isnan(history.y[rows, :k]).all():
        return history
    _warn_if_stuck(history)
    y, noise = history.y.copy(), history.extra_noise.copy()
    for index, model in enumerate(fit_curve_models(history)):
        if model is not None:
            own = [history.rows[row].curves[index].finite() for row in rows]
            y[rows, index], added = _forecast(model, history.x[rows], own, history.y[:, index])
            noise[rows, index] += np.nan_to_num(added)
    tame, wild = without_wild_values(y[:, :k], k)
    y[rows, :k] = tame[rows]
    status = with_wild(history.status, wild & history.having(Status.STOPPED))
    return replace(history, y=y, extra_noise=noise, status=status)


def _warn_if_stuck(history: History) -> None:
    """A pruner that judges by a misleading first value stops all that the models like best."""
    at_once = history.having(Status.STOPPED) & [
        len(trial.intermediate_values) == 1 for trial in history.trials
    ]
    at_once &= ~history.broke_a_constraint
    if at_once[history.ended][-_STUCK:].sum() == _STUCK:
        warn(
            f"The last {_STUCK} trials were all pruned at their first report, which may say little "
            "about their end. Let the pruner wait, with n_warmup_steps or min_resource."
        )


def _forecast(
    model: CurveModel, x: Array, curves: list[Curve], measured: Array
) -> tuple[Array, Array]:
    """Raw values and their extra noise. A vague promise of a record is shrunk towards the best."""
    scale, (mean, std) = model.scale, model.forecast(x, curves)
    if model.is_fixed:
        return scale.raw(mean), std
    raw = scale.raw(np.where(mean < 0, mean**3 / (mean**2 + std**2 + 1e-300), mean))
    raw = raw.clip(0 if scale.best >= 0 else -np.inf, model.worst)
    spread = np.nanvar(scale.warped(np.concatenate([raw, measured])))
    return raw, np.maximum(_OWN_SHARE * std**2 / (spread or 1.0), _LEAST_NOISE)
