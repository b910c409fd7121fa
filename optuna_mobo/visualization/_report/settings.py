"""The suggested setting and its alternatives, with what each gains and gives up."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from optuna import Study

from optuna_mobo._inspection.recommendation import (
    N_POINTS,
    Recommendation,
    RecommendedPoint,
    front_and_caveats,
)
from optuna_mobo._inspection.study_model import StudyModel
from optuna_mobo._inspection.suggestion import suggested_point
from optuna_mobo._pareto.subsets import nonzero_span, spread_subset
from optuna_mobo._study.observed import signs_of


class Value(NamedTuple):
    """An objective or a constraint at one setting, in the user's units."""

    name: str
    value: float
    std: float
    measured: float | None  # by the setting's trial
    gain: float = 0.0  # over the suggested setting; positive is better
    is_clear: bool = False  # the gain or loss exceeds twice its standard deviation


class Setting(NamedTuple):
    point: RecommendedPoint
    values: list[Value]
    code: str  # the parameters, as Python
    is_suggested: bool


class Choice(NamedTuple):
    suggested: Setting
    constraints: list[Value]
    typical: list[float]  # each objective's predicted median over the whole space
    extremes: list[tuple[Value, Value]]  # each objective's best value, and its greatest price
    tried: Setting | None  # the suggestion among tried settings, if ``suggested`` is untried
    spread: list[Setting]  # a few of the front, with the suggested one
    others: list[Setting]  # the rest of it


def choice_of(
    study: Study, fitted: StudyModel, front: Recommendation, point: RecommendedPoint
) -> Choice:
    """Return the suggested ``point`` beside the other points of its ``front``."""
    signs, trials = signs_of(study), study.get_trials(deepcopy=False)
    minimised = signs * [other.values for other in front]
    spans = nonzero_span(minimised)[0]
    measurements: dict[int | None, Any] = {t.number: t.values for t in trials}

    def setting(other: RecommendedPoint) -> Setting:
        gains = signs * np.subtract(point.values, other.values)
        is_clear = abs(gains) > 2 * np.hypot(point.stds, other.stds)
        measured = measurements.get(other.trial_number) or [None] * len(signs)
        columns = other.values, other.stds, measured, gains.tolist(), is_clear.tolist()
        values = list(map(Value, front.objective_names, *columns))
        return Setting(other, values, _as_python(other.params), other is point)

    def extreme(objective: int) -> tuple[Value, Value]:
        values = setting(front.best(objective)).values
        return values[objective], values[np.argmin([value.gain for value in values] / spans)]

    tried = None
    if point.trial_number is None:
        observed, _ = front_and_caveats(study, N_POINTS, observed_only=True, model=fitted)
        tried = suggested_point(study, observed)
    rows = spread_subset(minimised, max(6, len(signs)))
    shown = {*rows.tolist(), front.index(point)}
    return Choice(
        suggested=setting(point),
        constraints=_constraints(fitted, point),
        typical=(signs * fitted._predictor.problem.region_of_interest.baseline).tolist(),
        extremes=[extreme(objective) for objective in range(len(signs))],
        tried=setting(tried) if tried else None,
        spread=[setting(other) for row, other in enumerate(front) if row in shown],
        others=[setting(other) for row, other in enumerate(front) if row not in shown],
    )


def _constraints(fitted: StudyModel, point: RecommendedPoint) -> list[Value]:
    """Return the constraints at ``point``: as its trial measured them if exact, else predicted."""
    predicted, trials = fitted.predict(point), fitted._predictor.history.trials
    measured = next((t.constraints for t in trials if t.number == point.trial_number), {})
    columns = predicted.constraints[0].tolist(), predicted.constraint_stds[0].tolist()
    return [
        Value(name, value if std else measured.get(name, value), std, measured.get(name))
        for name, value, std in zip(fitted.constraint_names, *columns, strict=True)
    ]


def _as_python(params: Mapping[str, Any]) -> str:
    """Return a dict literal with every digit, so that pasting it gives the very same setting."""

    def literal(value: Any) -> str:
        value = value.item() if isinstance(value, np.generic) else value
        is_unwritable = isinstance(value, float) and not math.isfinite(value)
        return f"float('{value}')" if is_unwritable else repr(value)

    lines = (f"    {name!r}: {literal(params[name])},\n" for name in sorted(params))
    return "{\n" + "".join(lines) + "}"
