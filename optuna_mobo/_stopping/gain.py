"""Draws of what one running trial would add to the feasible front, if it finished."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np
import torch
from scipy.special import stdtr, stdtrit

from optuna_mobo._learning_curves.forecasts import fit_curve_models
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.surrogate import Options
from optuna_mobo._stopping.hypervolume import Frame, gain_over
from optuna_mobo._study.history import History
from optuna_mobo._study.reports import Curve
from optuna_mobo._study.thinning import thin
from optuna_mobo._tensors import Array, own_torch_state, to_numpy

MIN_REPORTS = 2
_N_DRAWS = 128
_TAILS = 4  # degrees of freedom
# The trials that would add most are unlike those that finished, and so are forecast worst.
_CAUTION = 1.7
_MAX_ROWS = 128


class GainModel:
    """For the trial at ``row`` of a history in which some feasible trial has finished."""

    def __init__(self, history: History, row: int) -> None:
        k = history.n_objectives
        self._history, self._x = history, history.x[row : row + 1]
        self._models = fit_curve_models(history)
        values = history.y[history.feasible, :k]
        self._frame = Frame.of(values)
        self._placed = self._frame.place(values)
        self._gain = gain_over(self._placed)
        strata = stdtrit(_TAILS, (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS)
        self._draws = np.random.default_rng(0).permuted(np.tile(strata, (k, 1)), axis=1)

    def past_gain(self, index: int) -> float:
        """What the feasible finished trial with this index, from 1, added to those before it."""
        return float(gain_over(self._placed[:index])(self._placed[index : index + 1])[0])

    def rungs_reached(self, curves: Sequence[Curve]) -> list[int]:
        """A forecast changes only when this does."""
        return [
            int((model.rungs <= curve.finite().steps.max(initial=-1)).sum())
            for model, curve in zip(self._models, curves, strict=True)
            if model is not None
        ]

    def gains(self, curves: Sequence[Curve], met: Collection[str]) -> Array | None:
        """Given the constraints already ``met``. ``None`` until some curve is long enough."""
        if max(len(curve.steps) for curve in curves) < MIN_REPORTS:
            return None
        draws, has_evidence = {}, False
        for k, (model, reported) in enumerate(zip(self._models, curves, strict=True)):
            if model is None:
                continue
            curve = reported.finite()
            (mean,), (std,) = model.forecast(self._x, [curve])
            if not np.isnan(mean):
                draws[k] = model.scale.raw(mean + _CAUTION * std * self._draws[k])
                has_evidence |= not model.is_fixed and len(curve.steps) >= MIN_REPORTS
        if not has_evidence:
            return None
        final = [draws[k] if k in draws else self._guesses[0][k] for k in range(len(curves))]
        unknown = [name not in met for name in self._history.constraint_names]
        feasibility = self._guesses[1][unknown].prod() if any(unknown) else 1.0
        feasible = (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS < feasibility  # The draws are shuffled.
        return feasible * self._gain(self._frame.place(np.column_stack(final)))

    @cached_property
    def _guesses(self) -> tuple[Array, Array]:
        """From the parameters alone, for what is measured only after training: draws of the
        objectives ``(K, draws)``, and the probability that each constraint holds ``(C,)``."""
        history, k = self._history, self._history.n_objectives
        y = thin(history.x, history.y, k, _MAX_ROWS)
        options = Options(torch.device("cpu"), kin=history.domain.kin)
        with own_torch_state():
            model = fit_surrogate(history.x, y, k, options, extra_noise=history.extra_noise)
            (mean,), (variance,) = model.posterior.moments(model.tensor(self._x))
            std = _CAUTION * (variance + model.observation_noise[0]).sqrt()
            draws = model.warp.take(slice(k)).raw(mean[:k] + std[:k] * model.tensor(self._draws))
            slack = (model.thresholds - mean[k:]) / std[k:]
            return to_numpy(draws), stdtr(_TAILS, to_numpy(slack)[:, 0])
