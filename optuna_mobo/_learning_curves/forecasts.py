"""A stopped trial is evidence about its final values, less sure than a finished one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optuna_mobo._errors import warn
from optuna_mobo._learning_curves.lengths import expected_lengths
from optuna_mobo._learning_curves.model import CurveModel, fit_curve_model
from optuna_mobo._study import records
from optuna_mobo._study.history import History
from optuna_mobo._study.reports import Curve, Reports
from optuna_mobo._study.status import Status, with_failed
from optuna_mobo._study.values import without_outliers
from optuna_mobo._tensors import Array

_LEAST_NOISE = 1e-6
_STUCK = 30  # trials
# Forecasts err together, so the differences between them are surer than each one is.
_OWN_SHARE = 0.3
_NEARLY = 0.1  # of the way from the best value to a poor one


@dataclass(frozen=True)
class StudyCurves:
    """A study's curves by *progress*: the share of its expected length that a trial has trained."""

    history: History

    @cached_property
    def finished(self) -> Array:
        """The complete rows that reported."""
        reported = np.array([len(row.reports.steps) > 0 for row in self.history.rows], bool)
        return np.flatnonzero(self.history.having(Status.COMPLETE) & reported)

    @cached_property
    def lengths(self) -> Array:
        return expected_lengths(self.history)

    @cached_property
    def progress(self) -> Array:
        """How far each row got."""
        return np.array([row.reports.length for row in self.history.rows]) / self.lengths

    def of(self, row: int, reports: Reports | None = None) -> list[Curve]:
        """Each objective's finite curve. A running trial may give later ``reports``."""
        own = reports or self.history.rows[row].reports
        curves = [curve.finite() for curve in own.curves]
        if len(own.steps) == 0:
            return curves
        return [Curve(own.trained(c.steps) / self.lengths[row], c.values) for c in curves]

    @cached_property
    def models(self) -> list[CurveModel | None]:
        """``None`` for an objective that no finished trial has reported."""
        history = self.history
        if len(self.finished) == 0:
            return [None] * history.n_objectives
        complete, stopped = history.having(Status.COMPLETE), history.having(Status.STOPPED)
        curves = {row: self.of(row) for row in np.flatnonzero(complete | stopped).tolist()}
        models: list[CurveModel | None] = []
        for k, sign in enumerate(history.signs):
            final = np.where(complete, history.y[:, k], np.nan)
            usable = stopped | ~np.isnan(final)
            rows = [row for row, own in curves.items() if len(own[k].steps) and usable[row]]
            if np.isnan(final[rows]).all():
                models.append(None)
            else:
                known = [curves[row][k] for row in rows]
                models.append(fit_curve_model(history.x[rows], known, final[rows], sign))
        return models


def with_forecasts(history: History) -> History:
    """``history`` with forecasts for stopped trials' objectives, each with some extra noise.

    A value that was known from the start gets none. A second call changes nothing.
    """
    k, stopped = history.n_objectives, history.having(Status.STOPPED)
    if not stopped.any() or not np.isnan(history.y[stopped, :k]).all():
        return history
    _warn_if_stuck(history)
    if len((curves := StudyCurves(history)).finished) == 0:
        return history
    rows, y, noise = np.flatnonzero(stopped), history.y.copy(), history.extra_noise.copy()
    own = [curves.of(row) for row in rows.tolist()]
    for index, model in enumerate(curves.models):
        if model is not None:
            each = [curve[index] for curve in own]
            y[rows, index], added = _forecast(model, history.x[rows], each, history.y[:, index])
            noise[rows, index] += np.nan_to_num(added)
    tame, wild = without_outliers(y[:, :k], k)
    y[rows, :k] = tame[rows]
    unable = stopped & (wild | _was_cut_short(history, y[:, :k]))
    return replace(history, y=y, extra_noise=noise, status=with_failed(history.status, unable))


def _was_cut_short(history: History, forecasts: Array) -> Array:
    """A trial that was heading for the front, or nearly, did not end for being poor. It ran into a
    limit, or into a pruner that will stop its like again."""
    front = history.y[history.feasible, : history.n_objectives]
    if len(front) == 0:
        return np.zeros(len(forecasts), bool)
    margin = _NEARLY * (np.nanquantile(forecasts, 0.75, axis=0) - front.min(axis=0)).clip(min=0)
    # An objective without a forecast cannot save a trial, so the others must.
    beaten = ~(front[:, None] > forecasts - margin).any(axis=-1)
    judged = np.array([records.has_verdict(trial, "stopped") for trial in history.trials])
    return ~beaten.any(axis=0) & ~judged & ~history.broke_a_constraint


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
