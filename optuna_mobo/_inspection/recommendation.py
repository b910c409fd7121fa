"""``recommend``: the front that the models predict, rather than the one that noise produced."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, overload

import moocore
import numpy as np
from optuna import Study

from optuna_mobo import _arguments
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._errors import warn
from optuna_mobo._inspection.study_model import StudyModel, fit_model
from optuna_mobo._pareto.nsga2 import nsga2
from optuna_mobo._pareto.subsets import distance_to, spread_subset, worth_the_trade
from optuna_mobo._study_model.modeller import log_feasibility_of_tried
from optuna_mobo._tensors import Array, Rng, own_torch_state, to_numpy

if TYPE_CHECKING:
    import pandas

_MAX_POINTS = 1000
_MIN_POPULATION = 150
_GENERATIONS = 120
_RELAXATION = 0.05
_LEAST_TRADE = 2e-3  # trims ends that are best only by the models' ripples
_SAME = 1e-4  # a predicted point this close to a tried one is that one


@dataclass(frozen=True)
class RecommendedPoint:
    """A point of the predicted front.

    Attributes:
        params: The parameters, as ``trial.params`` would have them.
        values: The predicted objectives, in the user's units.
        stds: Their uncertainty, as in :class:`Prediction`.
        feasibility: The probability that every constraint holds.
        trial_number: The trial that tried these parameters, or ``None`` if none has.
    """

    params: dict[str, Any]
    values: tuple[float, ...]
    stds: tuple[float, ...]
    feasibility: float
    trial_number: int | None


class Recommendation(Sequence[RecommendedPoint]):
    """The predicted front, best first in the first objective. Made by :func:`recommend`.

    Attributes:
        objective_names: The study's metric names, or ``values_0``, ``values_1``, ...
        min_feasibility: The level that the points meet; lower than asked if it was relaxed.
    """

    def __init__(
        self, study: Study, points: list[RecommendedPoint], names: list[str], level: float
    ) -> None:
        self._study, self._points = study, points
        self.objective_names, self.min_feasibility = names, level

    @overload
    def __getitem__(self, index: int) -> RecommendedPoint: ...
    @overload
    def __getitem__(self, index: slice) -> "Recommendation": ...
    def __getitem__(self, index: int | slice) -> "RecommendedPoint | Recommendation":
        if not isinstance(index, slice):
            return self._points[index]
        names, level = self.objective_names, self.min_feasibility
        return Recommendation(self._study, self._points[index], names, level)

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        return "\n    ".join(["Recommendation:", *map(repr, self._points)])

    def enqueue(self) -> None:
        """Queue every point, so that the study's next ``len(self)`` trials evaluate them."""
        for point in self:
            self._study.enqueue_trial(point.params)

    def to_dataframe(self) -> "pandas.DataFrame":
        """One row per point: the values, their ``_std``, the feasibility and the ``params_``."""
        try:
            import pandas
        except ImportError as error:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from error
        names = self.objective_names
        rows = [
            dict(zip(names, point.values, strict=True))
            | {f"{name}_std": std for name, std in zip(names, point.stds, strict=True)}
            | {"feasibility": point.feasibility, "trial_number": point.trial_number}
            | {f"params_{name}": value for name, value in point.params.items()}
            for point in self
        ]
        return pandas.DataFrame(rows).astype({"trial_number": "Int64"} if rows else {})


def recommend(
    study: Study, *, n_points: int = 20, min_feasibility: float = 0.95, observed_only: bool = False
) -> Recommendation:
    """The predicted feasible front of any study, whichever sampler ran it.

    Args:
        study: A study with at least one value of each objective. Partial evaluations count.
        n_points: The most points to return: each objective's best, then an even spread.
        min_feasibility: How probable it must be that a point meets every constraint. If no point
            qualifies, the level is lowered until one does, with a warning.
        observed_only: Choose among the trials' points only, still by their predicted values.
    """
    n_points = _arguments.whole_number("n_points", n_points, 1, _MAX_POINTS)
    level = _arguments.number("min_feasibility", min_feasibility, 0, 1)
    _arguments.one_of("observed_only", observed_only, False, True)
    fitted = fit_model(study)
    with own_torch_state():
        points, reached = _front(fitted, n_points, level, observed_only)
    if reached < level:
        warn(
            f"No point is feasible with probability {level:g}, so min_feasibility was relaxed to "
            f"{reached:.2g}. More trials will sharpen the constraints' models."
        )
    return Recommendation(study, points, fitted.objective_names, reached)


def _front(
    fitted: StudyModel, n_points: int, level: float, observed_only: bool
) -> tuple[list[RecommendedPoint], float]:
    history, problem = fitted._history, fitted._problem
    model = problem.model
    usable = ~np.isnan(history.y).all(axis=1) & ~history.lost
    if not observed_only:
        usable &= history.current
    rows = np.flatnonzero(usable)
    rows = rows[problem.region.forbidden(history.x[rows]) == 0]
    tried = history.x[rows]
    sure = np.exp(log_feasibility_of_tried(model, tried, history.y[rows]))

    # Ends once something qualifies; each round lowers the level to what was found.
    for _ in range(3):
        new = tried[:0] if observed_only else _search(problem, n_points, level)
        new = new[(distance_to(new, tried) > _SAME) & history.is_certain(new)]
        predicted = fitted._predict(model.tensor(np.vstack([tried, new])))
        cap = _pass_or_fail_cap(new, history.x, history.y[:, history.n_objectives :])
        feasibility = np.concatenate([sure, np.minimum(predicted.feasibility[len(tried) :], cap)])
        best = feasibility.max(initial=0.0)
        if best >= level:
            break
        level = _RELAXATION * math.floor(best / _RELAXATION) or best / 2

    minimised = predicted.values * history.signs
    latent = to_numpy(
        model.warp.take(slice(model.n_objectives)).latent(model.tensor(minimised.T))
    ).T
    chosen = np.flatnonzero(feasibility >= level)
    chosen = chosen[moocore.is_nondominated(minimised[chosen])]
    if len(chosen) and not observed_only:
        chosen = chosen[worth_the_trade(latent[chosen], _LEAST_TRADE, _SAME)]
    # Spread on both scales, so that a heavy tail neither takes all the points nor gets none.
    chosen = chosen[spread_subset(np.hstack([minimised, latent])[chosen], n_points)]
    trials = [history.trials[row] for row in rows]
    params = [dict(trial.params) for trial in trials]
    params += history.params_at(new)
    return [
        RecommendedPoint(
            params[i],
            tuple(predicted.values[i].tolist()),
            tuple(predicted.stds[i].tolist()),
            float(feasibility[i]),
            trials[i].number if i < len(trials) else None,
        )
        for i in chosen[np.argsort(minimised[chosen, 0])]
    ], level


def _pass_or_fail_cap(new: Array, x: Array, constraints: Array) -> Array:
    """The most that ``new`` points can be trusted to meet constraints with only two values.

    The edge may lie anywhere between a pass and a failure, but a smooth model puts it midway.
    """
    cap = np.ones(len(new))
    for column in constraints.T:
        passed, failed = column <= 0, column > 0
        two_valued = len(np.unique(column[passed])) == len(np.unique(column[failed])) == 1
        if two_valued and passed.sum() + failed.sum() > 2:
            to_pass, to_failure = distance_to(new, x[passed]), distance_to(new, x[failed])
            cap = np.minimum(cap, to_failure / np.maximum(to_pass + to_failure, _SAME))
    return cap


def _search(problem: Problem, n_points: int, level: float) -> Array:
    """The Pareto set of the means where feasibility reaches ``level``, or else comes nearest."""
    model, region, k = problem.model, problem.region, problem.model.n_objectives
    rng: Rng = np.random.default_rng(0)
    needed = math.log(level) if level > 0 else -math.inf

    def evaluate(x: Array) -> tuple[Array, Array]:
        mean, variance = model.posterior.moments(model.tensor(x[0]))
        shortfall = to_numpy((needed - model.log_feasibility(mean, variance)).clamp_min(0))
        return to_numpy(model.warp.raw(mean)[:, :k].mT), shortfall + region.violation(x)

    size = max(_MIN_POPULATION, 2 * n_points)
    start = np.vstack([problem.observed, region.domain.sample(4 * size, rng)])
    found = nsga2(evaluate, region.domain, start[None], size, _GENERATIONS, rng).x[0]
    return found[region.violation(found) == 0]
