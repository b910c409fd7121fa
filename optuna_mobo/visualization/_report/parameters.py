"""Each parameter's role: whether it moves along the front, stays put, or hardly matters."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from optuna.distributions import BaseDistribution, FloatDistribution, IntDistribution
from scipy.stats import spearmanr

from optuna_mobo._inspection.importance import parameter_importances
from optuna_mobo._inspection.recommendation import RecommendedPoint
from optuna_mobo._inspection.study_model import StudyModel
from optuna_mobo._inspection.text_tables import format_cell


class Role(NamedTuple):
    name: str
    shares: dict[str, float]  # of each output's variation
    text: str  # what it does on the front
    moves: bool = False
    ends: tuple[float, float] | None = None  # of a numeric range
    positions: Sequence[float] = ()  # of the front's points in that range, from 0 to 1
    suggested: float | None = None  # likewise


class Roles(NamedTuple):
    """The parameters, the most important first."""

    moving: list[Role]
    steady: list[Role]
    minor: list[str]


def roles_of(
    fitted: StudyModel,
    front: Sequence[RecommendedPoint],
    suggested: RecommendedPoint | None,
    is_reliable: bool,
    max_minor_share: float = 0.03,
) -> Roles:
    """Return the parameters' roles. None is called minor unless the models are reliable.

    A minor one has a small share of every output, also beside an equal share for all.
    """
    space, shares = fitted._predictor.history.space, parameter_importances(fitted._predictor)
    threshold = min(max_minor_share, 0.25 / len(shares)) if is_reliable and shares.any() else 0
    roles, distributions = Roles([], [], []), list(space.distributions.items())
    for index in np.argsort(-shares.max(axis=1), kind="stable"):
        name, distribution = distributions[index]
        if shares[index].max() < threshold:
            roles.minor.append(name)
            continue
        role = Role(name, dict(zip(fitted._output_names, shares[index].tolist(), strict=True)), "")
        if front:
            role = _on_the_front(role, distribution, front, suggested, fitted.objective_names)
        (roles.moving if role.moves else roles.steady).append(role)
    return roles


def _on_the_front(
    role: Role,
    distribution: BaseDistribution,
    front: Sequence[RecommendedPoint],
    suggested: RecommendedPoint | None,
    objectives: list[str],
    min_travel: float = 0.2,
) -> Role:
    """Return ``role`` with its values on the front. A number moves if they span ``min_travel``."""
    using = [point for point in front if role.name in point.params]
    if not using:
        return role._replace(text="No recommended setting uses it.")
    values = [point.params[role.name] for point in using]
    usage = f" Only {len(using)} of the {len(front)} settings use it." * (len(using) < len(front))
    if not isinstance(distribution, FloatDistribution | IntDistribution):
        counts = Counter("None" if value is None else format_cell(value) for value in values)
        listed = ", ".join(f"{value} ({count})" for value, count in counts.most_common())
        text = f"The front has {listed}." if len(counts) > 1 else f"It is {min(counts)}."
        return role._replace(text=text + usage, moves=len(counts) > 1)

    ends = min(distribution.low, *values), max(distribution.high, *values)
    transform = np.log if distribution.log and ends[0] > 0 else np.asarray
    low, high = transform(np.array(ends, float))
    positions = (transform(np.array(values, float)) - low) / ((high - low) or 1.0)
    moves = bool(np.ptp(np.quantile(positions, [0.1, 0.9])) >= min_travel)
    least, most = format_cell(min(values)), format_cell(max(values))
    text = f"It is {least}." if least == most else f"On the front, from {least} to {most}."
    if moves:
        text += _describe_trends(values, using, objectives)
    own = next((at for at, p in zip(positions, using, strict=True) if p is suggested), None)
    return Role(role.name, role.shares, text + usage, moves, ends, positions.tolist(), own)


def _describe_trends(
    values: list[Any],
    points: list[RecommendedPoint],
    objectives: list[str],
    min_correlation: float = 0.7,
) -> str:
    """Return a sentence on the objectives that rise or fall with ``values``, or none."""
    trends = []
    for name, column in zip(objectives, np.transpose([p.values for p in points]), strict=True):
        correlation = spearmanr(values, column).statistic if np.ptp(column) else 0.0
        if abs(correlation) >= min_correlation:
            trends.append(f"{'higher' if correlation > 0 else 'lower'} {name}")
    return f" Larger values go with {' and '.join(trends)}." if trends else ""
