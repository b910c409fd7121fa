"""``recommend``: the front that the models predict, rather than the one that noise produced."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from optuna import Study

from optuna_mobo import _arguments
from optuna_mobo._errors import warn
from optuna_mobo._inspection import text_tables
from optuna_mobo._inspection.front_search import excess, recommendable_rows, search
from optuna_mobo._inspection.predictor import Estimates, Predictor
from optuna_mobo._inspection.selection import select
from optuna_mobo._inspection.study_model import StudyModel, with_model
from optuna_mobo._inspection.within import position_of, read_limits
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._study.observed import signs_of
from optuna_mobo._tensors import Array

if TYPE_CHECKING:
    import pandas

_MAX_POINTS = 1000
_MIN_POPULATION = 150
_GENERATIONS = 120
_RELAXATION = 0.05
_CAUTION = 0.5  # deviations added to a prediction in the search, since the best are optimistic


@dataclass(frozen=True)
class RecommendedPoint:
    """A point of the predicted front.

    Attributes:
        params: The parameters, as ``trial.params`` would have them.
        values: The objectives in the user's units: as measured, or else as predicted.
        stds: Their uncertainty, as in :class:`Prediction`. Zero for an exact measurement.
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

    _interest: tuple[Any, ...] | None = None  # as plain data, for pickles; older ones lack it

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
        """There is a column for feasibility only if that of some point is in doubt."""
        names = text_tables.names_in(point.params for point in self)
        in_doubt = any(point.feasibility < 1 for point in self)
        rows = [
            [
                point.trial_number,
                *map(text_tables.with_uncertainty, point.values, point.stds),
                *[text_tables.percent(point.feasibility)] * in_doubt,
                *map(point.params.get, names),
            ]
            for point in self
        ]
        return [["trial", *self.objective_names, *["feasible"] * in_doubt, *names], *rows]

    def best(self, objective: str | int) -> RecommendedPoint:
        """The point that is best in one objective, given by its metric name or its position."""
        index = position_of(objective, self.objective_names, "best() was given")
        if not self._points:
            raise ValueError("This recommendation has no points, so none is best.")
        sign = signs_of(self._study)[index]
        return min(self._points, key=lambda point: sign * point.values[index])

    def knee(self) -> RecommendedPoint:
        """The point where the trade-off turns: beyond it, a small gain costs much.

        It lies within the sampler's ``reference_point``, or else is no worse than a typical setting
        in any objective, if some point is. Units do not matter. If the front is straight or hollow,
        it is the most balanced point.
        """
        if not self._points:
            raise ValueError("This recommendation has no points, so it has no knee.")
        values = np.array([point.values for point in self]) * signs_of(self._study)
        return self._points[RegionOfInterest(*self._interest or [values.max(axis=0)]).knee(values)]

    def enqueue(self) -> None:
        """Queue every point, so that the study's next ``len(self)`` trials evaluate them."""
        for point in self:
            self._study.enqueue_trial(dict(point.params))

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
    study: Study,
    *,
    n_points: int = 20,
    min_feasibility: float = 0.95,
    observed_only: bool = False,
    within: Mapping[Any, float] | None = None,
) -> Recommendation:
    """The best feasible front of any study, whichever sampler ran it.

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
    n_points = _arguments.whole_number("n_points", n_points, 1, _MAX_POINTS)
    level = _arguments.number("min_feasibility", min_feasibility, 0, 1)
    _arguments.one_of("observed_only", observed_only, False, True)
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
) -> tuple[Recommendation, list[str]]:
    """``recommend`` and its warnings, unspoken, for callers that go on to evaluate the front."""

    def compute(fitted: StudyModel) -> tuple[Recommendation, list[str]]:
        names, predictor = fitted.objective_names, fitted._predictor
        limits = read_limits(within, names, fitted._history.signs)
        pool = _qualifying(predictor, n_points, level, observed_only, limits)
        rows, caveats = _meeting(pool, limits, level, names)
        estimates, tried = pool.estimates.take(rows), pool.tried[rows]
        chosen = select(predictor, estimates, tried, n_points, trim=not observed_only)
        if pool.level < level:
            caveats.append(
                f"No point is feasible with probability {level:g}, so min_feasibility was relaxed "
                f"to {pool.level:.2g}. More trials will sharpen the constraints' models."
            )
        interest = tuple(predictor.problem.region_of_interest)
        front = Recommendation(study, pool.points(rows[chosen]), names, pool.level, interest)
        return front, [*_ignorance(fitted), *caveats]

    return with_model(study, compute)


@dataclass(frozen=True)
class _Pool:
    """The trials at ``rows`` of the history, then the untried points ``new``."""

    predictor: Predictor
    rows: Array
    new: Array
    estimates: Estimates
    level: float

    @property
    def tried(self) -> Array:
        return np.arange(len(self.rows) + len(self.new)) < len(self.rows)

    def points(self, chosen: Array) -> list[RecommendedPoint]:
        history, k = self.predictor.history, self.predictor.n_objectives
        trials = [history.trials[row] for row in self.rows]
        params = [dict(trial.params) for trial in trials] + history.params_at(self.new)
        _, _, values, stds, feasibility = self.estimates
        return [
            RecommendedPoint(
                params[i],
                tuple((values[i, :k] * history.signs + 0.0).tolist()),
                tuple(stds[i, :k].tolist()),
                float(feasibility[i]),
                trials[i].number if i < len(trials) else None,
            )
            for i in chosen[np.argsort(values[chosen, 0], kind="stable")]
        ]


def _qualifying(
    predictor: Predictor, n_points: int, level: float, observed_only: bool, limits: Array
) -> _Pool:
    """Candidates, of which some are feasible at the pool's level unless there are none at all."""
    rows = recommendable_rows(predictor)
    tried, size = predictor.history.x[rows], max(_MIN_POPULATION, 2 * n_points)
    # A search for limits that nothing meets would give up the constraints for them.
    searches: list[Any] = [None]
    if np.isfinite(limits).any():
        searches.append(partial(excess, predictor, limits=limits, level=level))

    # Ends once something qualifies; each round lowers the level to what was found.
    for _ in range(3):
        found = (search(predictor, _CAUTION, level, size, _GENERATIONS, p) for p in searches)
        new = tried[:0] if observed_only else np.vstack(list(found))
        estimates = predictor.predict(np.vstack([tried, new]))
        best = estimates.feasibility.max(initial=0.0)
        if best >= level:
            break
        level = _RELAXATION * math.floor(best / _RELAXATION) or best / 2
    return _Pool(predictor, rows, new, estimates, level)


def _meeting(pool: _Pool, limits: Array, level: float, names: list[str]) -> tuple[Array, list[str]]:
    """The feasible candidates that meet the limits, and a warning if they only just do."""
    rows = np.flatnonzero(pool.estimates.feasibility >= pool.level)
    if len(rows) == 0 or np.isposinf(limits).all():
        return rows, []
    mean, spread, values, _, _ = pool.estimates.take(rows)
    expected = (values[:, : len(limits)] <= limits).all(axis=1)
    exact = (spread[:, : len(limits)][:, np.isfinite(limits)] == 0).all(axis=1)
    safe = expected & (exact | (excess(pool.predictor, mean, spread, limits, level) == 0))
    if safe.any():
        return rows[safe], []
    if expected.any():
        return rows[expected], [
            f"No point meets the limits with probability {level:g}. These are only expected to: "
            "evaluate one before you rely on it."
        ]

    misses = excess(pool.predictor, mean, spread, limits, 0.5)
    (nearest,) = pool.points(rows[[np.lexsort((mean[:, : len(limits)].sum(axis=1), misses))[0]]])
    signs = pool.predictor.history.signs
    wanted = " and ".join(
        f"{name} {'<=' if sign > 0 else '>='} {sign * limit:g}"
        for name, sign, limit in zip(names, signs, limits, strict=True)
        if limit < math.inf
    )
    has = ", ".join(f"{name} = {v:.6g}" for name, v in zip(names, nearest.values, strict=True))
    which = "untried" if nearest.trial_number is None else f"trial {nearest.trial_number}"
    raise ValueError(
        f"No point has {wanted}. The nearest ({which}) has {has}, at {nearest.params}. Loosen the "
        "limits, or run more trials."
    )


def _ignorance(fitted: StudyModel) -> list[str]:
    validations = fitted._predictor.validations
    pairs = list(zip(fitted.objective_names, validations, strict=False))
    if not (unknown := [name for name, validation in pairs if validation.is_unpredictable]):
        return []
    few = all(validation.is_unproven for name, validation in pairs if name in unknown)
    doubt = "There are too few trials to be sure that the models" if few else "The models cannot"
    return [
        f"{doubt} predict {' or '.join(unknown)} from the parameters, so this front may be luck. "
        "diagnose(study) says more."
    ]
