"""The chance that one running trial would join the feasible front, if it finished."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import torch
from scipy.special import stdtr, stdtrit

from optuna_mobo._learning_curves.forecasts import StudyCurves
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._study.reports import Curve, Reports
from optuna_mobo._study.thinning import thin
from optuna_mobo._tensors import Array, own_torch_state

MIN_REPORTS = 2
_N_DRAWS = 128
_TAILS = 4  # degrees of freedom: the trials that would add most are forecast worst
_MAX_ROWS = 128


class Chance:
    """For the trial at ``row`` of a study in which some feasible trial has finished."""

    def __init__(self, curves: StudyCurves, row: int, reference: Array | None = None) -> None:
        self.curves, self.row, self._history = curves, row, curves.history
        self._reference = reference
        self._x, k = curves.history.x[row : row + 1], curves.history.n_objectives
        strata = stdtrit(_TAILS, (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS)
        self._errors = np.random.default_rng(0).permuted(np.tile(strata, (k, 1)), axis=1)
        self._last: tuple[object, float] | None = None

    def of_joining(self, reports: Reports, met: Collection[str]) -> float:
        """Given the constraints already ``met``. It is 1 until some curve is long enough."""
        own = self.curves.of(self.row, reports)
        pairs = zip(self.curves.models, own, strict=True)
        reached = [model.n_reached(curve) for model, curve in pairs if model is not None]
        evidence = reached, len(met), [min(len(curve.steps), MIN_REPORTS) for curve in own]
        if self._last is None or self._last[0] != evidence:  # A forecast changes only at a rung.
            self._last = evidence, self._estimate(own, met)
        return self._last[1]

    def _estimate(self, own: Sequence[Curve], met: Collection[str]) -> float:
        history, drawn, has_evidence = self._history, {}, False
        is_forecast = np.zeros(len(own), bool)
        for k, (model, curve) in enumerate(zip(self.curves.models, own, strict=True)):
            if model is None:
                continue
            (mean,), (std,) = model.forecast(self._x, [curve])
            if not np.isnan(mean):
                exact = model.offset + model.slope * curve.values[-1]  # Equal sizes must tie.
                draws = model.scale.raw(mean + std * self._errors[k])
                drawn[k] = np.full(_N_DRAWS, exact) if model.is_fixed else draws
                is_forecast[k] = not model.is_fixed
                has_evidence |= not model.is_fixed and len(curve.steps) >= MIN_REPORTS
        if not has_evidence:
            return 1.0
        final = [drawn[k] if k in drawn else self._guesses[0][k] for k in range(len(own))]
        joins = self._joins(np.column_stack(final), is_forecast)
        unknown = [name not in met for name in history.constraint_names]
        feasibility = self._guesses[1][unknown].prod() if any(unknown) else 1.0
        return float(feasibility * joins.mean())

    def _joins(self, draws: Array, is_forecast: Array) -> Array:
        """Whether each of ``draws`` ``(p, K)`` would add to the part of the front that counts."""
        history = self._history
        known = history.y[history.feasible, : history.n_objectives]
        interest = RegionOfInterest.from_trials(known, self._reference)
        # The trial itself may be what makes a tail worth having.
        cutoff = interest.cutoff(np.vstack([known, np.median(draws, axis=0)]))
        counts = (draws <= cutoff).all(axis=1)
        if interest.user_box(known) is None:  # A training that sets a record is never in the tail.
            counts |= (draws < known.min(axis=0))[:, is_forecast].any(axis=1)
        return np.where((known[:, None] <= draws).all(axis=-1).any(axis=0), False, counts)

    @cached_property
    def _guesses(self) -> tuple[Array, Array]:
        """From the parameters alone, for what is measured only after training: draws of the
        objectives ``(K, draws)``, and the probability that each constraint holds ``(C,)``."""
        history, k = self._history, self._history.n_objectives
        y = thin(history.x, history.y, k, _MAX_ROWS)
        options = Options(torch.device("cpu"), tied_groups=history.domain.tied_groups)
        with own_torch_state():
            model = fit_surrogate(history.x, y, k, options, extra_noise=history.extra_noise)
            predicted = model.predict(self._x)
            std = np.sqrt(predicted.latent_std**2 + model.noise_variance)
        draws = model.warp.raw(predicted.latent_mean[:, :k] + std[:, :k] * self._errors.T)
        return draws.T, stdtr(_TAILS, replace(predicted, latent_std=std).slack[0])
