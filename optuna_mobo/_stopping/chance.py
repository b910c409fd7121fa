"""The probability that a running trial would join the feasible Pareto front if it finished."""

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
from optuna_mobo._tensors import Array, isolated_torch_state

MIN_PROBABILITY = 0.3  # of joining the front, for a trial of usual cost to go on; by hand
MIN_REPORTS = 2  # before a curve can stop a trial: the fewest that show a trend
_N_DRAWS = 128  # Monte Carlo draws of the final values; by hand
_DEGREES_OF_FREEDOM = 4  # of a forecast's Student's t errors; by hand
_MAX_ROWS = 128  # of the model of outputs that are not reported, for speed; by hand


class FrontProbability:
    """Estimates it for the trial at ``row``, against the front of ``observed`` ``(n, K)``.

    The forecasts get heavy-tailed errors, because the trials that would improve the front most are
    forecast worst. The errors are fixed stratified draws, so the estimate is deterministic.
    """

    def __init__(
        self, curves: StudyCurves, row: int, observed: Array, reference: Array | None = None
    ) -> None:
        self.curves, self.row, self._history = curves, row, curves.history
        self._observed, self._reference = observed, reference
        self._x, k = curves.history.x[row : row + 1], curves.history.n_objectives
        quantiles = stdtrit(_DEGREES_OF_FREEDOM, (np.arange(_N_DRAWS) + 0.5) / _N_DRAWS)
        self._errors = np.random.default_rng(0).permuted(np.tile(quantiles, (k, 1)), axis=1)
        self._last: tuple[object, float] | None = None

    def given(self, reports: Reports, met: Collection[str]) -> float:
        """Return the probability, given the trial's reports and the constraints it has ``met``.

        It is 1 until some curve is long enough to forecast.
        """
        curves = self.curves.of_row(self.row, reports)
        pairs = zip(self.curves.models, curves, strict=True)
        reached = [model.n_reached(curve) for model, curve in pairs if model is not None]
        evidence = reached, len(met), [min(len(curve.steps), MIN_REPORTS) for curve in curves]
        if self._last is None or self._last[0] != evidence:  # A forecast changes only at a rung.
            self._last = evidence, self._estimate(curves, met)
        return self._last[1]

    def _estimate(self, curves: Sequence[Curve], met: Collection[str]) -> float:
        """Return the probability of being feasible and of joining the front.

            feasibility * (r + (1 - r) * share of draws that join the front)

        ``r`` is how often finished trials changed places after this point, in the objective where
        they did so most. The forecast is only trusted as far as early ranks have held. From
        ``MIN_PROBABILITY`` on, ``r`` is taken as 1, so that a trial's cost cannot outweigh it.
        """
        history, drawn, has_evidence, reversal_rate = self._history, {}, False, 0.0
        is_forecast = np.zeros(len(curves), bool)
        for k, (model, curve) in enumerate(zip(self.curves.models, curves, strict=True)):
            if model is None:
                continue
            (mean,), (std,) = model.forecast(self._x, [curve])
            if not np.isnan(mean):
                exact = model.offset + model.slope * curve.values[-1]  # Equal sizes must tie.
                draws = model.scale.raw(mean + std * self._errors[k])
                drawn[k] = np.full(_N_DRAWS, exact) if model.is_fixed else draws
                if not model.is_fixed:
                    is_forecast[k] = True
                    has_evidence |= len(curve.steps) >= MIN_REPORTS
                    reversal_rate = max(reversal_rate, *model.reversal_rate(curve.steps[-1:]))
        if not has_evidence:
            return 1.0
        if reversal_rate >= MIN_PROBABILITY:
            reversal_rate = 1.0
        final = [
            drawn[k] if k in drawn else self._from_parameters[0][k] for k in range(len(curves))
        ]
        joins = self._joins_front(np.column_stack(final), is_forecast)
        unknown = [name not in met for name in history.constraint_names]
        feasibility = self._from_parameters[1][unknown].prod() if any(unknown) else 1.0
        return float(feasibility * (reversal_rate + (1 - reversal_rate) * joins.mean()))

    def _joins_front(self, draws: Array, is_forecast: Array) -> Array:
        """Return whether each of ``draws`` ``(p, K)`` is non-dominated and of interest.

        The region of interest is found with this trial's median included, since the trial may be
        what makes a tail of the front useful. Without a user's reference point, a new best value of
        a forecast objective is always of interest.
        """
        observed = self._observed
        region = RegionOfInterest.from_trials(observed, self._reference)
        cutoff = region.cutoff(np.vstack([observed, np.median(draws, axis=0)]))
        is_of_interest = (draws <= cutoff).all(axis=1)
        if region.user_box(observed) is None:
            is_of_interest |= (draws < observed.min(axis=0))[:, is_forecast].any(axis=1)
        is_dominated = (observed[:, None] <= draws).all(axis=-1).any(axis=0)
        return np.logical_and(is_of_interest, ~is_dominated)

    @cached_property
    def _from_parameters(self) -> tuple[Array, Array]:
        """Predictions from the parameters alone, for outputs that are measured after training.

        They are draws of the objectives ``(K, draws)``, and the probability that each constraint
        holds ``(C,)``.
        """
        history, k = self._history, self._history.n_objectives
        y = thin(history.x, history.y, k, _MAX_ROWS)
        options = Options(torch.device("cpu"), tied_groups=history.domain.tied_groups)
        with isolated_torch_state():
            model = fit_surrogate(history.x, y, k, options, extra_noise=history.extra_noise)
            predicted = model.predict(self._x)
            std = np.sqrt(predicted.latent_std**2 + model.noise_variance)
        draws = model.warp.raw(predicted.latent_mean[:, :k] + std[:, :k] * self._errors.T)
        return draws.T, stdtr(_DEGREES_OF_FREEDOM, replace(predicted, latent_std=std).slack[0])
