"""Forecast the final values of stopped trials, which the models use as noisy observations."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from optuna_mobo._errors import warn
from optuna_mobo._learning_curves.lengths import expected_lengths, first_step
from optuna_mobo._learning_curves.model import CurveModel, fit_curve_model
from optuna_mobo._study import records
from optuna_mobo._study.history import History
from optuna_mobo._study.reports import Curve, Reports
from optuna_mobo._study.status import Status, with_failed
from optuna_mobo._study.values import without_outliers
from optuna_mobo._tensors import Array

_INDEPENDENT_SHARE_OF_VARIANCE = 0.3  # of a forecast's error; the rest is common to all; by hand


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
    def first_step(self) -> int:
        return first_step(self.history)

    @cached_property
    def lengths(self) -> Array:
        return expected_lengths(self.history)

    @cached_property
    def progress(self) -> Array:
        """The progress ``(rows,)`` of each trial at its last report."""
        return np.array([self.progress_of(row) for row in range(len(self.history.rows))])

    def progress_of(self, row: int, reports: Reports | None = None) -> float:
        """Return a trial's progress at its last report. ``reports`` replace the row's."""
        reports = reports or self.history.rows[row].reports
        return reports.counted_from(self.first_step).length / self.lengths[row]

    def of_row(self, row: int, reports: Reports | None = None) -> list[Curve]:
        """Return each objective's finite curve, by progress. ``reports`` replace the row's."""
        reports = (reports or self.history.rows[row].reports).counted_from(self.first_step)
        curves = [curve.finite() for curve in reports.curves]
        if len(reports.steps) == 0:
            return curves
        return [Curve(reports.trained(c.steps) / self.lengths[row], c.values) for c in curves]

    @cached_property
    def of_ended(self) -> dict[int, list[Curve]]:
        """The curves of the complete and the stopped trials, by row."""
        rows = self.history.having(Status.COMPLETE) | self.history.having(Status.STOPPED)
        return {row: self.of_row(row) for row in np.flatnonzero(rows).tolist()}

    @cached_property
    def models(self) -> list[CurveModel | None]:
        """Each objective's curve model, or ``None`` if no finished trial has reported it."""
        history = self.history
        if len(self.finished) == 0:
            return [None] * history.n_objectives
        complete, stopped = history.having(Status.COMPLETE), history.having(Status.STOPPED)
        curves = self.of_ended
        models: list[CurveModel | None] = []
        for k, sign in enumerate(history.signs):
            final = np.where(complete, history.y[:, k], np.nan)
            usable = stopped | ~np.isnan(final)
            rows = [row for row, curve in curves.items() if len(curve[k].steps) and usable[row]]
            if np.isnan(final[rows]).all():
                models.append(None)
            else:
                observed = [curves[row][k] for row in rows]
                models.append(fit_curve_model(history.x[rows], observed, final[rows], sign))
        return models


def with_forecasts(history: History) -> History:
    """Return ``history`` with forecasts for stopped trials' objectives, each with extra noise.

    A value that was known from the start gets no extra noise. A trial whose forecast is an outlier,
    or that was cut short, counts as failed. A second call changes nothing.
    """
    k, stopped = history.n_objectives, history.having(Status.STOPPED)
    if not stopped.any() or not np.isnan(history.y[stopped, :k]).all():
        return history
    _warn_if_all_pruned_at_once(history)
    curves = StudyCurves(history)
    rows, y, noise = np.flatnonzero(stopped), history.y.copy(), history.extra_noise.copy()
    was_behind = np.zeros(len(y), bool)
    for index, model in enumerate(curves.models):
        if model is not None:
            partial = [curves.of_ended[row][index] for row in rows.tolist()]
            y[rows, index], added = _forecast(model, history.x[rows], partial, history.y[:, index])
            noise[rows, index] += np.nan_to_num(added)
            was_behind[rows] |= model.is_behind(partial)
    cleaned, has_outlier = without_outliers(y[:, :k], k)
    y[rows, :k] = cleaned[rows]
    failed = stopped & (has_outlier | _was_cut_short(history, y[:, :k], was_behind))
    return replace(history, y=y, extra_noise=noise, status=with_failed(history.status, failed))


def _was_cut_short(history: History, forecasts: Array, was_behind: Array) -> Array:
    """Return whether each row was stopped although its reports did not show it to be poor.

    Such a trial ran into a limit, or into a pruner that will stop similar trials too. A poor trial
    ``was_behind`` a finished one on a learning curve, and was heading for clearly worse values than
    the front of its time. A report of a size alone shows neither.
    """
    if not history.feasible.any():
        return np.zeros(len(forecasts), bool)
    is_poor = was_behind & _is_clearly_dominated(forecasts, history.feasible)
    stopped_by_us = np.array([records.has_verdict(trial, "stopped") for trial in history.trials])
    return ~is_poor & ~stopped_by_us & ~history.broke_a_constraint


def _is_clearly_dominated(y: Array, finished: Array, slack: float = 0.1) -> Array:
    """Return whether an earlier ``finished`` row dominates each other row of ``y`` by a margin.

    The margin is a share ``slack`` of the distance from the best of those rows to their upper
    quartile. Later rows and forecasts play no part. Otherwise a limit would be forgotten as the
    front advanced, and repeated attempts beyond it would shrink the margin to nothing.
    """
    n_earlier, is_dominated = np.cumsum(finished).clip(min=1), np.zeros(len(y), bool)
    for n in np.unique(n_earlier[~finished]):
        earlier, rows = y[finished][:n], (n_earlier == n) & ~finished
        margin = slack * (np.quantile(earlier, 0.75, axis=0) - earlier.min(axis=0))
        # A NaN forecast compares as no better, so the other objectives decide.
        is_dominated[rows] = ~(earlier[:, None] > y[rows] - margin).any(axis=-1).all(axis=0)
    return is_dominated


def _warn_if_all_pruned_at_once(history: History, n_trials: int = 30) -> None:
    """Warn if the last ``n_trials`` were all pruned at their first report.

    A pruner that judges by a misleading first value stops every trial that the models favour.
    """
    has_one_report = [len(trial.intermediate_values) == 1 for trial in history.trials]
    at_once = history.having(Status.STOPPED) & has_one_report & ~history.broke_a_constraint
    if at_once[history.ended][-n_trials:].sum() == n_trials:
        warn(
            f"The last {n_trials} trials were all pruned at their first report, which may say "
            "little about their end. Let the pruner wait, with n_warmup_steps or min_resource."
        )


def _forecast(
    model: CurveModel, x: Array, curves: list[Curve], measured: Array
) -> tuple[Array, Array]:
    """Return the raw forecasts ``(n,)``, and their extra noise as a share of the output's variance.

    An uncertain forecast of a new best value is shrunk towards the best value so far.
    """
    scale, (mean, std) = model.scale, model.forecast(x, curves)
    if model.is_fixed:
        return scale.raw(mean), std
    raw = scale.raw(np.where(mean < 0, mean**3 / (mean**2 + std**2 + 1e-300), mean))
    raw = raw.clip(0 if scale.best >= 0 else -np.inf, model.worst)
    variance = np.nanvar(scale.warped(np.concatenate([raw, measured])))
    return raw, (_INDEPENDENT_SHARE_OF_VARIANCE * std**2 / (variance or 1.0)).clip(min=1e-6)
