"""Decide on one running trial, step after step, from models that are fitted once."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from optuna import Study
from optuna.trial import FrozenTrial, TrialState
from scipy.stats import t as student

from optuna_mobo._errors import NumericalError
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.surrogate import Options
from optuna_mobo._stopping.worth import Frame, gain_over, is_worth_going_on
from optuna_mobo._study.curves import Curve, is_spared, read_curves, spare
from optuna_mobo._study.history import History, read_study
from optuna_mobo._study.thinning import thin
from optuna_mobo._study_model.forecasts import fit_outlooks
from optuna_mobo._tensors import Array, own_torch_state, resolve_device, to_numpy

_MIN_FINISHED = 3
_MIN_REPORTS = 2
_N_DRAWS, _TAILS = 128, 4
_MAX_ROWS = 128
_PRICE, _LEAST_GAIN, _RECENT = 0.5, 0.002, 0.5
_LIKELY = 0.8
_SPARE_EVERY = 6.0

_ENDED = (TrialState.COMPLETE, TrialState.PRUNED)


class Judge:
    def __init__(self, study: Study, trial: FrozenTrial) -> None:
        self._study, self._k = study, len(study.directions)
        self._state = self._state_of(trial)
        self._history = history = read_study(study)
        trials = history.trials if history else []
        self._curves = [read_curves(other, self._k) for other in trials]
        self._row = next((i for i, t in enumerate(trials) if t.number == trial.number), None)
        self._finished = [
            own
            for other, own in zip(trials, self._curves, strict=True)
            if other.state == TrialState.COMPLETE and any(len(curve.steps) for curve in own)
        ]
        self._verdict: tuple[object, bool] | None = None

    def _state_of(self, trial: FrozenTrial) -> tuple[int, int]:
        return len(self._study.get_trials(deepcopy=False, states=_ENDED)), len(trial.params)

    def is_outdated(self, trial: FrozenTrial) -> bool:
        return self._state != self._state_of(trial)

    def stops(self, trial: FrozenTrial) -> bool:
        own = read_curves(trial, self._k)
        if any(_is_beyond_hope(c, [f[k] for f in self._finished]) for k, c in enumerate(own)):
            return True
        if len(self._finished) < _MIN_FINISHED or is_spared(trial) or self._prospects is None:
            return False
        step = _end(own)
        longer = self._ends[self._ends > step]
        if len(longer) == 0 or (step in self._ends and len(longer) < (self._ends == step).sum()):
            return False
        gains = self._prospects.gains(trial, own)
        if gains is None or np.mean(gains > 0) >= _LIKELY:
            return False
        done, remaining = step - self._origin, np.median(longer) - step
        if is_worth_going_on(gains, self._price, done, remaining):
            return False
        if self._is_time_to_spare():
            spare(self._study, trial)
            return False
        return True

    @cached_property
    def _prospects(self) -> "Prospects | None":
        history = self._history
        if history is None or self._row is None or not _on_record(history).any():
            return None
        return Prospects(history, self._curves, self._row)

    @cached_property
    def _ends(self) -> Array:
        return np.array([_end(own) for own in self._finished])

    @cached_property
    def _origin(self) -> float:
        steps = max((c.steps for own in self._finished for c in own), key=len)
        return steps[0] - (np.diff(steps).min() if len(steps) > 1 else 1)

    @cached_property
    def _spent(self) -> Array:
        return np.array([max(0, _end(own) - self._origin) for own in self._curves])

    @cached_property
    def _price(self) -> float:
        history, prospects = self._history, self._prospects
        spent, rows = self._spent.cumsum(), np.flatnonzero(_on_record(history))
        length = np.median(self._ends) - self._origin
        placed = prospects.frame.place(history.y[rows, : self._k])
        n_old = max(1, int((spent[rows] <= (1 - _RECENT) * spent[-1]).sum()))
        gained = sum(gain_over(placed[:i])(placed[i : i + 1])[0] for i in range(n_old, len(rows)))
        return max(_PRICE * gained / (_RECENT * spent[-1]), _LEAST_GAIN / length)

    def _is_time_to_spare(self) -> bool:
        spared = np.flatnonzero([is_spared(t) for t in self._history.trials])
        since = self._spent[spared[-1] + 1 if len(spared) else 0 :].sum()
        return since >= _SPARE_EVERY * (np.median(self._ends) - self._origin)


def _end(curves: Sequence[Curve]) -> float:
    return max((curve.steps[-1] for curve in curves if len(curve.steps)), default=-np.inf)


def _on_record(history: History) -> Array:
    k = history.n_objectives
    complete = np.array([trial.state == TrialState.COMPLETE for trial in history.trials])
    return complete & ~np.isnan(history.y[:, :k]).any(axis=1) & ~(history.y[:, k:] > 0).any(axis=1)


def _is_beyond_hope(curve: Curve, finished: Sequence[Curve]) -> bool:
    """It has been NaN or infinite twice running, and for longer than any curve that recovered."""
    finite = np.flatnonzero(np.isfinite(curve.values))
    run = len(curve.values) - 1 - finite.max(initial=-1)
    if run < _MIN_REPORTS or not (len(finite) or finished):
        return False
    for other in finished:
        good = np.flatnonzero(np.isfinite(np.concatenate([[0], other.values, [0]])))
        if np.diff(good).max() - 1 >= run:
            return False
    return True


class Prospects:
    def __init__(self, history: History, curves: list[list[Curve]], row: int) -> None:
        self._history, self._x = history, history.x[row : row + 1]
        k = history.n_objectives
        self._outlooks = fit_outlooks(history, curves)
        values = history.y[_on_record(history), :k]
        self.frame = Frame.of(values)
        self._gain = gain_over(self.frame.place(values))
        strata = student.ppf((np.arange(_N_DRAWS) + 0.5) / _N_DRAWS, _TAILS)
        self._draws = np.random.default_rng(0).permuted(np.tile(strata, (k, 1)), axis=1)

    @cached_property
    def _from_parameters(self) -> tuple[Array, Array]:
        history, k = self._history, self._history.n_objectives
        y = thin(history.x, history.y, k, _MAX_ROWS)
        with own_torch_state():
            model = fit_surrogate(history.x, y, k, Options(resolve_device("cpu")))
            (mean,), (variance,) = model.posterior.moments(model.tensor(self._x))
            std = (variance + model.observation_noise[0]).sqrt()
            draws = model.warp.take(slice(k)).raw(mean[:k] + std[:k] * model.tensor(self._draws))
            return to_numpy(draws), student.cdf(
                to_numpy((model.thresholds - mean[k:]) / std[k:])[:, 0], _TAILS
            )

    def gains(self, trial: FrozenTrial, curves: list[Curve]) -> Array | None:
        draws, has_evidence = [], False
        try:
            for k, (outlook, curve) in enumerate(zip(self._outlooks, curves, strict=True)):
                curve = curve.finite()
                mean, std = outlook.forecast(self._x, [curve]) if outlook else (np.nan, np.nan)
                if outlook is None or np.isnan(mean):
                    draws.append(self._from_parameters[0][k])
                    continue
                draws.append(outlook.scale.raw(mean + std * self._draws[k]))
                has_evidence |= not outlook.is_fixed and len(curve.steps) >= _MIN_REPORTS
            if not has_evidence:
                return None
            unknown = [name not in trial.constraints for name in self._history.constraint_names]
            feasibility = self._from_parameters[1][unknown].prod() if any(unknown) else 1.0
        except NumericalError:
            return None
        return feasibility * self._gain(self.frame.place(np.column_stack(draws)))
