"""Decide on one running trial, step after step, from models that are fitted once."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import torch
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._errors import NumericalError, warn
from optuna_mobo._learning_curves.forecasts import StudyCurves
from optuna_mobo._models.gp import Options
from optuna_mobo._problem_builder.builder import builder_of_sampler, cost_of, reference_of
from optuna_mobo._problem_builder.cost_model import CostModel, cost_model
from optuna_mobo._stopping.chance import MIN_PROBABILITY, MIN_REPORTS, FrontProbability
from optuna_mobo._study import records
from optuna_mobo._study.history import History
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.reports import Curve, Reports
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, isolated_torch_state

# Curves, before a forecast may stop a trial. The usual five start-up trials thus all finish, and
# show how slow starters end. With three, LightGBM's small learning rates were often never finished.
_MIN_FINISHED = 5
_RAMP_SHARE = 0.05  # of a training, over which that threshold rises from zero; by hand
_PROTECTED_FINAL_SHARE = 0.2  # of a training, in which no forecast stops it; by hand
_TRAININGS_BETWEEN_SPARED = 6  # steps between two spared trials, in full trainings; by hand
_N_RECENT_TRIALS = 20  # whose mean predicted cost is the usual cost; a guess


class Decision:
    """The stopping rule for one trial, based on the study as it was at construction."""

    def __init__(self, study: Study, trial: FrozenTrial) -> None:
        self._study, self._trial, self._version = study, trial, _version_of(study, trial)
        self._finished: list[Reports] = []
        self._estimator: FrontProbability | None = None  # None if no forecast may stop this trial
        history = read_study(study)
        if history is None or trial.number not in (numbers := [t.number for t in history.trials]):
            return
        curves, row = StudyCurves(history), numbers.index(trial.number)
        self._finished = [history.rows[other].reports for other in curves.finished]
        stored = history.trials[row]
        is_exempt = records.is_queued(stored) or records.has_verdict(stored, "spared")
        if is_exempt or len(self._finished) < _MIN_FINISHED:
            return
        if len(eligible := _eligible_values(study, history)):
            self._estimator = FrontProbability(curves, row, eligible, reference_of(study))

    def is_outdated(self, trial: FrozenTrial) -> bool:
        """Return whether other trials have ended since, or this one has more parameters."""
        return self._version != _version_of(self._study, trial)

    def stops(self, reports: Reports, met: Collection[str], n_steps: int | None) -> bool:
        """Return whether the trial should stop now, and store a verdict that rests on a forecast.

        ``met`` names the constraints that the trial is known to meet.
        """
        if _may_be_last(reports, n_steps, self._finished):
            return False
        if _has_diverged(reports, self._finished):
            return True
        if (estimator := self._estimator) is None or not self._is_unlikely(estimator, reports, met):
            return False
        if is_spared := _is_exemption_due(estimator.curves, estimator.row):
            self._estimator = None
        records.write_verdict(self._study, self._trial, "spared" if is_spared else "stopped")
        return not is_spared

    def _is_unlikely(
        self, estimator: FrontProbability, reports: Reports, met: Collection[str]
    ) -> bool:
        """Return whether the trial's probability ``p`` of joining the front is too low to go on.

            p / (1 - p) < cost ratio * threshold / (1 - threshold)

        The threshold is lower at the very start, where slow starters look like poor trials. Near
        the end the answer is no, because little can be saved and the length may be misjudged. It is
        also no wherever another trial ended, since this one may be about to.
        """
        curves = estimator.curves
        progress = curves.progress_of(estimator.row, reports)
        ends = curves.progress[curves.finished]
        if progress > (1 - _PROTECTED_FINAL_SHARE) * ends.max() or np.isclose(progress, ends).any():
            return False
        threshold = MIN_PROBABILITY * min(1, progress / _RAMP_SHARE)
        try:
            p = estimator.given(reports, met)
            return p * (1 - threshold) < threshold * (1 - p) * self._cost_ratio(estimator, progress)
        except NumericalError as error:
            warn(f"Numerical trouble: {error}. Letting the trial go on.")
            return False

    def _cost_ratio(self, estimator: FrontProbability, progress: float) -> float:
        """Return the cost of the remaining steps, relative to that share of a usual training."""
        if progress >= 1 or (costs := self._costs) is None:
            return 1.0
        history = estimator.curves.history
        x = history.x[estimator.row : estimator.row + 1]
        with isolated_torch_state():
            remaining = costs.cost(x)[0] - costs.cost(x, progress)[0]
            usual = costs.cost(history.x[-_N_RECENT_TRIALS:]).mean() * (1 - progress)
        return float(np.clip(remaining / usual, a_min=0.1, a_max=10.0))

    @cached_property
    def _costs(self) -> CostModel | None:
        assert self._estimator is not None
        with isolated_torch_state():
            history = self._estimator.curves.history
            return cost_model(history, cost_of(self._study), Options(torch.device("cpu")))


def _eligible_values(study: Study, history: History) -> Array:
    """Return the objectives ``(n, K)`` of the feasible trials that the sampler allows.

    A trial that is not among the candidates, or breaks the known constraints, cannot be
    recommended. So a running trial need not beat it.
    """
    builder, rows = builder_of_sampler(study), np.flatnonzero(history.feasible)
    allowed = [row for row in rows if builder.allows(history.trials[row].params)]
    return history.y[allowed, : history.n_objectives]


def _version_of(study: Study, trial: FrozenTrial) -> tuple[int, int]:
    """Return the numbers of ended trials and of this trial's parameters, to detect changes."""
    ended = TrialState.COMPLETE, TrialState.PRUNED
    return len(study.get_trials(deepcopy=False, states=ended)), len(trial.params)


def _may_be_last(reports: Reports, n_steps: int | None, finished: Sequence[Reports]) -> bool:
    """Return whether the latest report may be the last, although it is before ``n_steps``.

    A loop over ``range(n_steps)`` ends one step short. That is ruled out once a finished trial has
    reported its planned step.
    """
    if n_steps is None or not 0 <= n_steps - reports.steps[-1] <= reports.interval:
        return False
    return not any(other.steps[-1] == other.planned for other in finished)


def _has_diverged(reports: Reports, finished: Sequence[Reports]) -> bool:
    """Return whether some curve has been NaN or infinite for too long to recover.

    That means its last two reports, and over twice as many steps as in any finished trial.
    """
    for k, curve in enumerate(reports.curves):
        if len(curve.steps) < MIN_REPORTS or np.isfinite(curve.values[-MIN_REPORTS:]).any():
            continue
        others = [_steps_since_finite(other, other.curves[k]).max() for other in finished]
        has_baseline = bool(others) or np.isfinite(curve.values).any()
        if has_baseline and _steps_since_finite(reports, curve)[-1] > 2 * max(others, default=0):
            return True
    return False


def _steps_since_finite(reports: Reports, curve: Curve) -> Array:
    """Return the steps since the curve was last finite, at the start and at each report."""
    trained = np.append(0, reports.trained(curve.steps))
    is_finite = np.append(True, np.isfinite(curve.values))
    return trained - np.maximum.accumulate(np.where(is_finite, trained, 0))


def _is_exemption_due(curves: StudyCurves, current_row: int) -> bool:
    """Return whether to let a trial finish although its forecast says to stop.

    Forecasts that stop every slow starter would never be shown to be wrong. So one trial is spared
    whenever enough has been trained since the last spared trial, or else since the first stopped
    one. A trial that finished without reports counts as a full training.
    """
    history = curves.history
    spared = [row for row, t in enumerate(history.trials) if records.has_verdict(t, "spared")]
    since = spared[-1:] or np.flatnonzero(history.having(Status.STOPPED))[:1].tolist()
    if not since:
        return False
    spent = np.where(history.having(Status.COMPLETE), 1.0, curves.progress)
    spent[current_row] = 0
    return spent[since[0] + 1 :].sum() >= _TRAININGS_BETWEEN_SPARED
