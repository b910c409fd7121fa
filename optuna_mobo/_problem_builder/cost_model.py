"""What a training costs, as a function of its parameters and of how far it gets.

    log cost(x, progress) = slopes . x + process(x) + growth * log progress

Costs tend to be powers of the parameters. The slopes carry that beyond the trials, where a process
alone would fall back to the mean and call the dearest corner cheap.

``growth`` is 1 if all steps cost the same. It is less where setting up takes much of the time, and
more where later steps are dearer.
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

_MAX_ROWS = 80
_LEAST_SHARE = 0.005  # of all that was spent
_GROWTH_DOUBT, _GROWTH_BOUNDS = 0.3, (0.2, 2.0)
_SCATTER = 0.3  # of a log cost, at the least
_LARGEST_LOG = 600
_RIDGE = 0.05


@dataclass(frozen=True)
class CostModel:
    slopes: Array
    process: Surrogate
    growth: float
    spent: float

    def cost(self, x: Array, progress: float = 1.0) -> Array:
        """The median cost ``(p,)`` of training each point that far."""
        whole = (x @ self.slopes + self.process.median(x)[:, 0]).clip(-_LARGEST_LOG, _LARGEST_LOG)
        return np.exp(whole) * progress**self.growth

    def log_moments(self, x: Array) -> tuple[Array, Array]:
        """The mean and the deviation ``(p,)`` of a whole training's log cost."""
        predicted = self.process.predict(x)
        low, median, high = (predicted.quantile(ndtr(z))[:, 0] for z in (-1, 0, 1))
        return x @ self.slopes + median, (high - low) / 2

    def predict_cost(self, x: Array) -> Array:
        """What a point's gain is divided by.

        The budget is unknown, but is likely to be of the order of what has been spent. A trial that
        costs a tiny share of that is as good as free, and so counts as no cheaper. As a study goes
        on, that opens the dear end of the front.
        """
        return self.cost(x) + _LEAST_SHARE * self.spent


def cost_model(history: History, cost: Cost | None, options: Options) -> CostModel | None:
    """``None`` while no trial has a known cost."""
    if cost is None:
        return None
    progress = np.where(history.having(Status.COMPLETE), 1.0, np.nan)
    if len((curves := StudyCurves(history)).finished):
        progress = np.where(np.isnan(progress) & (curves.progress > 0), curves.progress, progress)
    return fit_costs(history, costs_of(history.rows, cost), progress.clip(max=1), options)


def fit_costs(
    history: History, costs: Array, progress: Array, options: Options
) -> CostModel | None:
    """A cost whose ``progress`` is NaN only shows that the whole would have cost no less."""
    if not (known := costs > 0).any():
        return None
    x, costs, progress = history.x[known], costs[known], progress[known]
    is_whole, is_part, is_bound = progress == 1, progress < 1, np.isnan(progress)
    options = Options(options.device, tied_groups=history.domain.tied_groups)

    def fitted(used: Array, growth: float) -> CostModel:
        whole = np.log(costs) - growth * np.log(np.nan_to_num(progress, nan=1.0))
        # The few dear trials must not be crowded out.
        rows = np.flatnonzero(used)[spread_subset(x[used], _MAX_ROWS)]
        slopes = _slopes(x[rows], whole[rows])
        process = fit_surrogate(x[rows], (whole - x @ slopes)[rows, None], 1, options)
        return CostModel(slopes, process, growth, costs.sum())

    if not is_whole.any():
        return fitted(is_part | is_bound, 1.0)
    model = fitted(is_whole, 1.0)
    more = is_part | (is_bound & (costs > model.cost(x)))
    if not more.any():
        return model
    return fitted(is_whole | more, _growth(model, x[is_part], costs[is_part], progress[is_part]))


def _slopes(x: Array, y: Array) -> Array:
    """By ridge regression."""
    x = x - x.mean(axis=0)
    return np.linalg.solve(x.T @ x + _RIDGE * np.eye(x.shape[1]), x.T @ (y - y.mean()))


def _growth(whole: CostModel, x: Array, costs: Array, progress: Array) -> float:
    """What each part's cost implies, beside the model of ``whole`` costs: their weighted median."""
    if not len(x):
        return 1.0
    mean, std = whole.log_moments(x)
    implied = (np.log(costs) - mean) / np.log(progress)
    doubt = np.hypot(std, _SCATTER) / np.log(progress)
    weights = np.append(doubt, _GROWTH_DOUBT) ** -2
    growth = np.quantile(np.append(implied, 1.0), 0.5, weights=weights, method="inverted_cdf")
    return float(np.clip(growth, *_GROWTH_BOUNDS))
