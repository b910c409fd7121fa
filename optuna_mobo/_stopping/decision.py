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
from optuna_mobo._problem_builder.builder import cost_of, reference_of
from optuna_mobo._problem_builder.cost_model import CostModel, cost_model
from optuna_mobo._stopping.chance import MIN_REPORTS, Chance
from optuna_mobo._study import records
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.reports import Curve, Reports
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array, own_torch_state

_MIN_FINISHED = 3
_ENOUGH = 0.3  # A trial with this chance of joining the front goes on.
# Parts of a training. In the first less will do, since slow starters look alike there. In the last
# there is little to save, and the length may be misjudged.
_FIRST_PART, _LAST_PART = 0.05, 0.2
_SPARE_EVERY = 6  # whole trainings
_RECENT, _MOST_DEARNESS = 20, 10.0


class Decision:
    """A view of the study at one moment."""

    def __init__(self, study: Study, trial: FrozenTrial) -> None:
        self._study, self._trial, self._state = study, trial, _state_of(study, trial)
        self._finished: list[Reports] = []
        self._chance: Chance | None = None  # None while no forecast may stop this trial
        history = read_study(study)
        if history is None or trial.number not in (numbers := [t.number for t in history.trials]):
            return
        curves, row = StudyCurves(history), numbers.index(trial.number)
        self._finished = [history.rows[other].reports for other in curves.finished]
        own = history.trials[row]
        is_exempt = records.is_queued(own) or records.has_verdict(own, "spared")
        if len(self._finished) >= _MIN_FINISHED and history.feasible.any() and not is_exempt:
            self._chance = Chance(curves, row, reference_of(study))

    def is_outdated(self, trial: FrozenTrial) -> bool:
        return self._state != _state_of(self._study, trial)

    def stops(self, reports: Reports, met: Collection[str], n_steps: int | None) -> bool:
        """``met`` names the constraints that the trial is known to meet."""
        if _may_be_last(reports, n_steps, self._finished):
            return False
        if _has_collapsed(reports, self._finished):
            return True
        if (chance := self._chance) is None or not self._is_unlikely(chance, reports, met):
            return False
        if is_spared := _is_time_to_spare(chance.curves, chance.row):
            self._chance = None
        records.write_verdict(self._study, self._trial, "spared" if is_spared else "stopped")
        return not is_spared

    def _is_unlikely(self, chance: Chance, reports: Reports, met: Collection[str]) -> bool:
        curves = chance.curves
        progress, ends = (
            reports.length / curves.lengths[chance.row],
            curves.progress[curves.finished],
        )
        # Where another trial ended, this one may be about to.
        if progress > (1 - _LAST_PART) * ends.max() or np.isclose(progress, ends).any():
            return False
        try:
            enough = _ENOUGH * min(1, progress / _FIRST_PART)
            joins = chance.of_joining(reports, met)
            return joins * (1 - enough) < enough * (1 - joins) * self._dearness(chance, progress)
        except NumericalError as error:
            warn(f"Numerical trouble: {error}. Letting the trial go on.")
            return False

    def _dearness(self, chance: Chance, progress: float) -> float:
        """What the remaining steps cost, over that share of a usual training. The odds of joining
        that a trial needs grow with it."""
        if progress >= 1 or (costs := self._costs) is None:
            return 1.0
        history = chance.curves.history
        x = history.x[chance.row : chance.row + 1]
        with own_torch_state():
            remaining = costs.cost(x)[0] - costs.cost(x, progress)[0]
            usual = costs.cost(history.x[-_RECENT:]).mean() * (1 - progress)
        return float(np.clip(remaining / usual, 1 / _MOST_DEARNESS, _MOST_DEARNESS))

    @cached_property
    def _costs(self) -> CostModel | None:
        assert self._chance is not None
        with own_torch_state():
            history = self._chance.curves.history
            return cost_model(history, cost_of(self._study), Options(torch.device("cpu")))


def _state_of(study: Study, trial: FrozenTrial) -> tuple[int, int]:
    ended = TrialState.COMPLETE, TrialState.PRUNED
    return len(study.get_trials(deepcopy=False, states=ended)), len(trial.params)


def _may_be_last(reports: Reports, n_steps: int | None, finished: Sequence[Reports]) -> bool:
    """A loop over ``range(n_steps)`` ends one step short of it."""
    if n_steps is None or not 0 <= n_steps - reports.steps[-1] <= reports.interval:
        return False
    return not any(other.steps[-1] == other.planned for other in finished)


def _has_collapsed(reports: Reports, finished: Sequence[Reports]) -> bool:
    """A curve has been NaN or infinite twice running, and twice as long as in any finished one."""
    for k, curve in enumerate(reports.curves):
        if len(curve.steps) < MIN_REPORTS or np.isfinite(curve.values[-MIN_REPORTS:]).any():
            continue
        others = [_steps_since_finite(other, other.curves[k]).max() for other in finished]
        is_telling = bool(others) or np.isfinite(curve.values).any()
        if is_telling and _steps_since_finite(reports, curve)[-1] > 2 * max(others, default=0):
            return True
    return False


def _steps_since_finite(reports: Reports, curve: Curve) -> Array:
    """At the start of training, and at each report."""
    trained = np.append(0, reports.trained(curve.steps))
    return trained - np.maximum.accumulate(trained * np.append(True, np.isfinite(curve.values)))


def _is_time_to_spare(curves: StudyCurves, own_row: int) -> bool:
    """Forecasts that stop every slow starter would never learn that they were wrong."""
    history = curves.history
    spared = [row for row, t in enumerate(history.trials) if records.has_verdict(t, "spared")]
    since = spared[-1:] or np.flatnonzero(history.having(Status.STOPPED))[:1].tolist()
    # A trial that finished without reports trained all the same.
    spent = np.where(history.having(Status.COMPLETE), 1.0, curves.progress)
    spent[own_row] = 0
    return bool(since) and spent[since[0] + 1 :].sum() >= _SPARE_EVERY
