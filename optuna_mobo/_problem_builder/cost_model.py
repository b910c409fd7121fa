"""What a training costs, as a function of its parameters and of how far it gets.

    log cost(x, progress) = slopes . x + process(x) + growth * log progress

Costs tend to be powers of the parameters. The slopes extrapolate that beyond the trials, where a
Gaussian process alone would revert to its mean and predict the most expensive corner to be cheap.

``growth`` is 1 if all steps cost the same. It is less where setting up takes much of the time, and
more where later steps are more expensive.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from optuna_mobo._learning_curves.forecasts import StudyCurves
from optuna_mobo._models.fitting import fit_surrogate
from optuna_mobo._models.gp import Options
from optuna_mobo._models.surrogate import Surrogate
from optuna_mobo._pareto.subsets import spread_subset
from optuna_mobo._study.costs import Cost, costs_of
from optuna_mobo._study.history import History
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array

_MAX_ROWS = 80  # of the Gaussian process, for speed; by hand
_NEGLIGIBLE_SHARE_OF_SPENT = 0.005  # added to every predicted cost; by hand
_GROWTH_PRIOR_STD = 0.3  # around a growth of 1; a guess
_LOG_COST_NOISE_STD = 0.3  # of one trial's cost around the model; a guess


@dataclass(frozen=True)
class CostModel:
    slopes: Array
    process: Surrogate
    growth: float
    spent: float

    def cost(self, x: Array, progress: float = 1.0) -> Array:
        """Return the median cost ``(p,)`` of training each point up to ``progress``."""
        log_cost = x @ self.slopes + self.process.median(x)[:, 0]
        return np.exp(log_cost.clip(min=-600, max=600)) * progress**self.growth  # Never 0 or inf.

    def log_moments(self, x: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation ``(p,)`` of a full training's log cost."""
        predicted = self.process.predict(x)
        low, median, high = (predicted.quantile(ndtr(z))[:, 0] for z in (-1, 0, 1))
        return x @ self.slopes + median, (high - low) / 2

    def predict_cost(self, x: Array) -> Array:
        """Return the cost ``(p,)`` by which the acquisition function is divided.

        The budget is unknown, but is probably of the order of what has been spent. Differences in
        cost that are a tiny share of that do not matter, so that share is added to every cost. As a
        study goes on, this lets the search reach the expensive end of the front.
        """
        return self.cost(x) + _NEGLIGIBLE_SHARE_OF_SPENT * self.spent


def cost_model(history: History, cost: Cost | None, options: Options) -> CostModel | None:
    """Return the model of the trials' costs, or ``None`` while no trial has a known cost."""
    if cost is None:
        return None
    progress = np.where(history.having(Status.COMPLETE), 1.0, np.nan)
    if len((curves := StudyCurves(history)).finished):
        progress = np.where(np.isnan(progress) & (curves.progress > 0), curves.progress, progress)
    return fit_costs(history, costs_of(history.rows, cost), progress.clip(max=1), options)


def fit_costs(
    history: History, costs: Array, progress: Array, options: Options
) -> CostModel | None:
    """Return the model of ``costs`` ``(rows,)``, or ``None`` if none of them is positive.

    ``progress`` ``(rows,)`` is the share of a full training that each cost paid for. Where it is
    NaN the cost is censored: it is only a lower bound, which is used if it exceeds the prediction.
    """
    if not (known := costs > 0).any():
        return None
    x, costs, progress = history.x[known], costs[known], progress[known]
    is_full, is_partial, is_censored = progress == 1, progress < 1, np.isnan(progress)
    options = Options(options.device, tied_groups=history.domain.tied_groups)

    def fitted(used: Array, growth: float) -> CostModel:
        log_full = np.log(costs) - growth * np.log(np.nan_to_num(progress, nan=1.0))
        # A spread subset keeps the few expensive trials among the many cheap ones.
        rows = np.flatnonzero(used)[spread_subset(x[used], _MAX_ROWS)]
        slopes = _ridge_slopes(x[rows], log_full[rows])
        process = fit_surrogate(x[rows], (log_full - x @ slopes)[rows, None], 1, options)
        return CostModel(slopes, process, growth, costs.sum())

    if not is_full.any():
        return fitted(is_partial | is_censored, 1.0)
    model = fitted(is_full, 1.0)
    is_informative = is_partial | (is_censored & (costs > model.cost(x)))
    if not is_informative.any():
        return model
    growth = _fit_growth(model, x[is_partial], costs[is_partial], progress[is_partial])
    return fitted(is_full | is_informative, growth)


def _ridge_slopes(x: Array, y: Array, penalty: float = 0.05) -> Array:
    """Return the slopes ``(d,)`` of a ridge regression with an intercept."""
    x = x - x.mean(axis=0)
    return np.linalg.solve(x.T @ x + penalty * np.eye(x.shape[1]), x.T @ (y - y.mean()))


def _fit_growth(full: CostModel, x: Array, costs: Array, progress: Array) -> float:
    """Return the exponent with which cost grows with progress, from partial trainings.

    Each partial cost implies an exponent, given the model of ``full`` costs. The result is the
    median of those and of the prior's 1, weighted by their precisions.
    """
    if not len(x):
        return 1.0
    mean, std = full.log_moments(x)
    implied = (np.log(costs) - mean) / np.log(progress)
    implied_std = np.hypot(std, _LOG_COST_NOISE_STD) / np.log(progress)
    weights = np.append(implied_std, _GROWTH_PRIOR_STD) ** -2
    growth = np.quantile(np.append(implied, 1.0), 0.5, weights=weights, method="inverted_cdf")
    return float(np.clip(growth, a_min=0.2, a_max=2.0))
