"""Decide on one running trial, step after step, from models that are fitted once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._errors import NumericalError, warn
from optuna_mobo._stopping.gain import MIN_REPORTS, GainModel
from optuna_mobo._stopping.hypervolume import is_worth_going_on
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.reports import Curve, is_spared, read_curves, spare
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array

_MIN_FINISHED = 3
# A trial with this chance of joining the front goes on, however little it adds. Less will do in the
# first part of a training: a sampler that saw only the first steps would optimise for those.
_LIKELY, _FIRST_PART = 0.8, 0.25
_LEAST_PRICE = 0.02  # of a whole training, in the hypervolume of a frame
_MEMORY = 6  # whole trainings, after which a gain no longer counts towards the price
_SPARE_EVERY = 6  # whole trainings


class Decision:
    """A view of the study at one moment. Rows are those of its history."""

    def __init__(self, study: Study, trial: FrozenTrial) -> None:
        self._study, self._k = study, len(study.directions)
        self._state = self._state_of(trial)
        self._history = history = read_study(study)
        self._trials = history.trials if history else []
        self._curves = [row.curves for row in history.rows] if history else []
        self._row = {other.number: row for row, other in enumerate(self._trials)}.get(trial.number)
        self._finished = [
            own
            for other, own in zip(self._trials, self._curves, strict=True)
            if other.state == TrialState.COMPLETE and _end(own) >= 0
        ]
        self._ends = np.array([_end(own) for own in self._finished])
        self._passed: list[int] | None = None  # the rungs at which the trial was last let go on

    def _state_of(self, trial: FrozenTrial) -> tuple[int, int]:
        ended = TrialState.COMPLETE, TrialState.PRUNED
        return len(self._study.get_trials(deepcopy=False, states=ended)), len(trial.params)

    def is_outdated(self, trial: FrozenTrial) -> bool:
        return self._state != self._state_of(trial)

    def stops(self, trial: FrozenTrial) -> bool:
        curves = read_curves(trial, self._k)
        for k, curve in enumerate(curves):
            if _has_collapsed(curve, [own[k] for own in self._finished]):
                return True
        step = _end(curves)
        # Where another trial ended, this one may be about to; past them all, nothing is known.
        if len(self._finished) < _MIN_FINISHED or step in self._ends or step > self._ends.max():
            return False
        if is_spared(trial) or (gain_model := self._gain_model) is None:
            return False
        if (reached := gain_model.rungs_reached(curves)) == self._passed:
            return False
        try:
            gains = gain_model.gains(curves, trial.constraints)
        except NumericalError as error:
            warn(f"Numerical trouble: {error}. Letting the trial go on.")
            gains = None
        if gains is None:
            return False
        done, remaining = step - self._origin, np.median(self._ends[self._ends > step]) - step
        enough = _LIKELY * min(1, done / (_FIRST_PART * self._length))
        if np.mean(gains > 0) >= enough or is_worth_going_on(gains, self._price, done, remaining):
            self._passed = reached
            return False
        if self._is_time_to_spare():
            spare(self._study, trial)
            return False
        return True

    @cached_property
    def _gain_model(self) -> GainModel | None:
        history = self._history
        if history is None or self._row is None or not history.feasible.any():
            return None
        return GainModel(history, self._row)

    @cached_property
    def _origin(self) -> float:
        """The step at which training begins: one interval before the first report."""
        steps = max((curve.steps for own in self._finished for curve in own), key=len)
        return steps[0] - (np.diff(steps).min() if len(steps) > 1 else 1)

    @cached_property
    def _length(self) -> float:
        """The steps of a whole training."""
        return max(1.0, np.median(self._ends) - self._origin)

    @cached_property
    def _since(self) -> Array:
        """For each row, the whole trainings that the steps of later trials add up to."""
        spent = np.array([_end(own) - self._origin for own in self._curves]).clip(min=0)
        # A trial that finished without reports trained all the same.
        complete = np.array([trial.state == TrialState.COMPLETE for trial in self._trials])
        spent[complete & (spent == 0)] = self._length
        spent[self._row] = 0
        return (spent.sum() - spent.cumsum()) / self._length

    @cached_property
    def _price(self) -> float:
        """What a step has lately added to the front, averaged with exponential weights.

        It is high while the search improves quickly, and falls for as long as nothing finishes.
        """
        assert self._history is not None and self._gain_model is not None
        ages = self._since[self._history.feasible]
        recent = [index for index in range(1, len(ages)) if ages[index] < _MEMORY]
        rate = sum(self._gain_model.past_gain(index) * np.exp(-ages[index]) for index in recent)
        return max(rate, _LEAST_PRICE) / self._length

    def _is_time_to_spare(self) -> bool:
        """Forecasts that stop every slow starter would never learn that they were wrong."""
        spared = [row for row, trial in enumerate(self._trials) if is_spared(trial)]
        assert self._history is not None
        rows = spared[-1:] or np.flatnonzero(self._history.having(Status.STOPPED)).tolist()
        return bool(rows) and self._since[rows[0]] >= _SPARE_EVERY


def _end(curves: Sequence[Curve]) -> float:
    return max((float(curve.steps[-1]) for curve in curves if len(curve.steps)), default=-np.inf)


def _has_collapsed(curve: Curve, finished: Sequence[Curve]) -> bool:
    """It has been NaN or infinite twice running, and for longer than in any finished trial."""
    finite = np.flatnonzero(np.isfinite(curve.values))
    run = len(curve.values) - 1 - finite.max(initial=-1)
    if run < MIN_REPORTS or not (len(finite) or finished):
        return False
    padded = (np.isfinite(np.concatenate([[0], other.values, [0]])) for other in finished)
    return all(np.diff(np.flatnonzero(good)).max() <= run for good in padded)
