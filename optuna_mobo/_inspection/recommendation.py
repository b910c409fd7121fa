"""``recommend``: the front that the models predict, rather than the one that noise produced."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from optuna import Study

from optuna_mobo import _arguments
from optuna_mobo._errors import warn
from optuna_mobo._inspection import text_tables
from optuna_mobo._inspection.front_search import (
    limit_violation,
    recommendable_rows,
    restriction_caveats,
    search_front,
)
from optuna_mobo._inspection.predictor import Estimates, Predictor
from optuna_mobo._inspection.selection import select_front
from optuna_mobo._inspection.study_model import StudyModel, with_model
from optuna_mobo._inspection.within import meets_limits, nearest_to_limits, position_of, read_limits
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._problem_builder.builder import builder_for
from optuna_mobo._study.observed import signs_of
from optuna_mobo._tensors import Array

if TYPE_CHECKING:
    import pandas

N_POINTS = 20  # of a front by default, and so wherever a point is suggested; by hand
_FEASIBILITY_STEP = 0.05  # a relaxed min_feasibility is a multiple of this; by hand
_UCB_MULTIPLIER = 0.25  # stds added to predictions in the search; chosen on the noise benchmark


@dataclass(frozen=True)
class RecommendedPoint:
    """A point of the predicted front.

    Attributes:
        params: The parameters, as ``trial.params`` would have them.
        values: The objectives in the user's units: as measured, or else as predicted.
        stds: Their uncertainty, as in :class:`Prediction`. Zero for an exact measurement.
        feasibility: The probability that every constraint holds.
        trial_number: The trial that tried these parameters, or ``None`` if none has.
        constraints: Each constraint's measured or predicted value, by name.
    """

    params: dict[str, Any]
    values: tuple[float, ...]
    stds: tuple[float, ...]
    feasibility: float
    trial_number: int | None
    constraints: dict[str, float] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"constraints": {}} | state)  # Older pickles have no constraints.


class Recommendation(Sequence[RecommendedPoint]):
    """The predicted front, best first in the first objective. Made by :func:`recommend`.

    Attributes:
        objective_names: The study's metric names, or ``values_0``, ``values_1``, ...
        min_feasibility: The level that the points meet; lower than asked if it was relaxed.
    """

    _interest: tuple[Any, ...] | None = None  # a RegionOfInterest's fields; old pickles lack it

    def __init__(
        self,
        study: Study,
        points: list[RecommendedPoint],
        names: list[str],
        level: float,
        interest: tuple[Any, ...] | None = None,
    ) -> None:
        self._study, self._points, self._interest = study, points, interest
        self.objective_names, self.min_feasibility = names, level

    @overload
    def __getitem__(self, index: int) -> RecommendedPoint: ...
    @overload
    def __getitem__(self, index: slice) -> "Recommendation": ...
    def __getitem__(self, index: int | slice) -> "RecommendedPoint | Recommendation":
        if not isinstance(index, slice):
            return self._points[index]
        names, level = self.objective_names, self.min_feasibility
        return Recommendation(self._study, self._points[index], names, level, self._interest)

    def __len__(self) -> int:
        return len(self._points)

    def __repr__(self) -> str:
        return text_tables.aligned(self._rows())

    def _repr_html_(self) -> str:
        return text_tables.as_html(self._rows())

    def _rows(self) -> text_tables.Rows:
        """Return the table's rows. Feasibility has a column only if some point's is uncertain."""
        names = text_tables.parameter_names(point.params for point in self)
        is_uncertain = any(point.feasibility < 1 for point in self)
        constraints = self[0].constraints if self else {}
        header = ["trial", *text_tables.output_names(self.objective_names, constraints)]
        rows: list[list[Any]] = [[*header, *(["feasible"] if is_uncertain else []), *names]]
        for point in self:
            cells = list(map(text_tables.with_uncertainty, point.values, point.stds))
            cells += map(text_tables.format_cell, point.constraints.values())
            if is_uncertain:
                cells.append(text_tables.percent(point.feasibility))
            rows.append([point.trial_number, *cells, *map(point.params.get, names)])
        return rows

    def best(self, objective: str | int) -> RecommendedPoint:
        """Return the point that is best in one objective, given by metric name or position."""
        index = position_of(objective, self.objective_names, "best() was given")
        if not self._points:
            raise ValueError("This recommendation has no points, so none is best.")
        sign = signs_of(self._study)[index]
        return min(self._points, key=lambda point: sign * point.values[index])

    def knee(self) -> RecommendedPoint:
        """Return the knee of the front: beyond it, a small gain in one objective costs much.

        It lies within the sampler's ``reference_point``, or else is no worse than a typical setting
        in any objective, if some point is. Units do not matter. If the front is straight or
        concave, it is the most balanced point. If the first objective is a loss that stays well
        above zero, the knee has at most twice the lowest.
        """
        if not self._points:
            raise ValueError("This recommendation has no points, so it has no knee.")
        # Each point is judged by the worse end of its interval, so that a guess has to earn it.
        signs = signs_of(self._study)
        values = np.array([signs * point.values + 2 * np.array(point.stds) for point in self])
        return self._points[RegionOfInterest(*self._interest or [values.max(axis=0)]).knee(values)]

    def enqueue(self) -> None:
        """Queue every point, so that the study's next ``len(self)`` trials evaluate them."""
        for point in self:
            self._study.enqueue_trial(dict(point.params))

    def to_dataframe(self) -> "pandas.DataFrame":
        """Return a row per point: the values, ``_std``, ``params_`` and ``constraints_``."""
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
            | {f"constraints_{name}": value for name, value in point.constraints.items()}
            for point in self
        ]
        return pandas.DataFrame(rows).astype({"trial_number": "Int64"} if rows else {})


def recommend(
    study: Study,
    *,
    n_points: int = N_POINTS,
    min_feasibility: float = 0.95,
    observed_only: bool = False,
    within: Mapping[Any, float] | None = None,
) -> Recommendation:
    """Return the best feasible front of any study, whichever sampler ran it.

    It holds the best trials, and untried points where those are likely to be better.

    Args:
        study: A study with at least one value of each objective. Partial evaluations count.
        n_points: The most points to return: each objective's best, then those that add the most
            expected hypervolume.
        min_feasibility: How probable it must be that a point meets every constraint, and each
            limit of ``within``. If no point qualifies, it is lowered, with a warning.
        observed_only: Choose among the trials' points only, by their predicted values if noisy.
        within: The worst acceptable value of some objectives, by metric name or position, such as
            ``{"size": 2000}``. For a maximised objective that is the least.

    Raises:
        ValueError: If no point is predicted to meet ``within``. The message names the nearest.
    """
    n_points = _arguments.whole_number("n_points", n_points, 1, 1000)
    level = _arguments.number("min_feasibility", min_feasibility, 0, 1)
    _arguments.flag("observed_only", observed_only)
    front, caveats = front_and_caveats(study, n_points, level, observed_only, within)
    for caveat in caveats:
        warn(caveat)
    return front


def front_and_caveats(
    study: Study,
    n_points: int,
    level: float = 0.95,
    observed_only: bool = False,
    within: Mapping[Any, float] | None = None,
    model: StudyModel | None = None,
) -> tuple[Recommendation, list[str]]:
    """Return the front of ``recommend`` and the texts of its warnings, without issuing them.

    ``level`` is its ``min_feasibility``. ``model`` saves a fit, inside ``with_model``.
    """

    def compute(fitted: StudyModel) -> tuple[Recommendation, list[str]]:
        names, predictor = fitted.objective_names, fitted._predictor
        limits = read_limits(within, names, fitted._history.signs)
        pool = _find_candidates(predictor, n_points, level, observed_only, limits)
        rows, caveats = _rows_within_limits(pool, limits, level, names)
        estimates, is_tried = pool.estimates.take(rows), rows < len(pool.history_rows)
        chosen = select_front(predictor, estimates, is_tried, n_points, trim_ends=not observed_only)
        caveats += restriction_caveats(predictor, builder_for(study), is_empty=len(rows) == 0)
        if pool.level < level and len(rows):
            caveats.append(
                f"No point is feasible with probability {level:g}, so min_feasibility was relaxed "
                f"to {pool.level:.2g}. More trials will sharpen the constraints' models."
            )
        interest = tuple(predictor.problem.region_of_interest)
        front = Recommendation(study, pool.points(rows[chosen]), names, pool.level, interest)
        return front, [*_unpredictability_caveats(fitted), *caveats]

    return compute(model) if model else with_model(study, compute)


@dataclass(frozen=True)
class _Candidates:
    """The trials at ``history_rows``, followed by the ``untried`` points."""

    predictor: Predictor
    history_rows: Array
    untried: Array
    estimates: Estimates
    level: float  # the probability of feasibility that is required, after any relaxation

    def points(self, chosen: Array) -> list[RecommendedPoint]:
        """Return the candidates at rows ``chosen``, best first in the first objective."""
        history, k = self.predictor.history, self.predictor.n_objectives
        trials = [history.trials[row] for row in self.history_rows]
        params = [dict(trial.params) for trial in trials] + history.params_at(self.untried)
        _, _, values, stds, feasibility = self.estimates
        return [
            RecommendedPoint(
                params[i],
                tuple((values[i, :k] * history.signs + 0.0).tolist()),  # No negative zeros.
                tuple(stds[i, :k].tolist()),
                float(feasibility[i]),
                trials[i].number if i < len(trials) else None,
                dict(zip(history.constraint_names, values[i, k:].tolist(), strict=True)),
            )
            for i in chosen[np.argsort(values[chosen, 0], kind="stable")]
        ]


def _find_candidates(
    predictor: Predictor, n_points: int, level: float, observed_only: bool, limits: Array
) -> _Candidates:
    """Return the trials and the models' best untried points, with their estimates.

    If none is feasible with probability ``level``, that is lowered to what the best one reached,
    and the search is repeated. One search always ignores the ``limits``: if nothing meets them, a
    search with them would trade the constraints away to come nearer.
    """
    rows = recommendable_rows(predictor)
    rows = rows[~predictor.history.pooled.is_outlier[rows].any(axis=1)]
    tried, population = predictor.history.x[rows], max(150, 2 * n_points)
    limits_per_search = [None, limits] if np.isfinite(limits).any() else [None]
    for _ in range(3):
        fronts = (
            search_front(predictor, _UCB_MULTIPLIER, level, population, generations=120, limits=b)
            for b in limits_per_search
        )
        untried = tried[:0] if observed_only else np.vstack(list(fronts))
        estimates = predictor.predict(np.vstack([tried, untried]))
        best = estimates.feasibility.max(initial=0.0)
        if best >= level:
            break
        rounded_down = _FEASIBILITY_STEP * math.floor(best / _FEASIBILITY_STEP)
        level = rounded_down if rounded_down > 0 else best / 2
    return _Candidates(predictor, rows, untried, estimates, level)


def _rows_within_limits(
    pool: _Candidates, limits: Array, level: float, names: list[str]
) -> tuple[Array, list[str]]:
    """Return the feasible candidates that meet each limit with probability ``level``, and caveats.

    If there are none, those whose medians meet the limits are returned, with a caveat. Failing
    that too, a ``ValueError`` names the nearest.
    """
    rows, k = np.flatnonzero(pool.estimates.feasibility >= pool.level), len(limits)
    if len(rows) == 0 or np.isposinf(limits).all():
        return rows, []
    mean, std, values, _, _ = pool.estimates.take(rows)
    expected = meets_limits(values[:, :k], limits)
    exact = (std[:, :k][:, np.isfinite(limits)] == 0).all(axis=1)
    safe = expected & (exact | (limit_violation(pool.predictor, mean, std, limits, level) == 0))
    if safe.any():
        return rows[safe], []
    if expected.any():
        return rows[expected], [
            f"No point meets the limits with probability {level:g}. These are only expected to: "
            "evaluate one before you rely on it."
        ]

    (nearest,) = pool.points(rows[[nearest_to_limits(values[:, :k], limits)]])
    wanted = " and ".join(
        f"{name} {'<=' if sign > 0 else '>='} {sign * limit:g}"
        for name, sign, limit in zip(names, pool.predictor.history.signs, limits, strict=True)
        if limit < math.inf
    )
    actual = ", ".join(f"{name} = {v:.6g}" for name, v in zip(names, nearest.values, strict=True))
    origin = "untried" if nearest.trial_number is None else f"trial {nearest.trial_number}"
    raise ValueError(
        f"No point has {wanted}. The nearest ({origin}) has {actual}, at {nearest.params}. Loosen "
        "the limits, or run more trials."
    )


def _unpredictability_caveats(fitted: StudyModel) -> list[str]:
    """Return a caveat that names any objectives that the models cannot predict."""
    pairs = zip(fitted.objective_names, fitted._predictor.validations, strict=False)
    failed = [(name, validation) for name, validation in pairs if validation.is_unpredictable]
    if not failed:
        return []
    early = all(validation.needs_more_trials for _, validation in failed)
    start = "There are too few trials to be sure that the models" if early else "The models cannot"
    result = "front" if len(fitted.objective_names) > 1 else "point"
    return [
        f"{start} predict {' or '.join(name for name, _ in failed)} from the parameters, so this "
        f"{result} may be luck. diagnose(study) says more."
    ]
