"""Source studies for warm starts, copied as plain data, and the starting points they provide."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NotRequired, TypedDict

import moocore
import numpy as np
from optuna import Study
from optuna.distributions import BaseDistribution, CategoricalDistribution
from scipy.stats import rankdata

from optuna_mobo._domain.axes import Ordered
from optuna_mobo._learning_curves.forecasts import with_forecasts
from optuna_mobo._pareto.subsets import spread_subset
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.search_space import REMOVED_CHOICE, Params, axis_of, code_of, is_number
from optuna_mobo._study.status import Status
from optuna_mobo._study.values import least_infeasible
from optuna_mobo._tensors import Array

_N_STARTS = 7  # starting points taken from each source; by hand
_COLD_START_PERIOD = 3  # one start-up trial in this many ignores the sources; by hand


class Source(TypedDict):
    """A copy of a source study. It holds no storage, so it pickles and cannot be written to."""

    name: str
    directions: list[str]
    metric_names: list[str] | None
    constraint_names: list[str]
    params: list[Params]
    y: list[list[float]]  # as in a ``History``
    doubt: list[list[float]]  # its ``extra_noise``, under the name that pickles have
    best: list[int]  # the rows to start from, in order
    # Samplers pickled in format 2 lack these.
    complete: NotRequired[list[int]]  # rows
    unable: NotRequired[list[Params]]  # the parameters of failed trials, under the pickled name
    errors: NotRequired[list[list[list[float]]]]  # ``StandardErrors``; ``ceef356`` had none


def read_sources(studies: Sequence[Study] | None) -> list[Source] | None:
    """Check the ``source_studies`` argument, and return a copy of each study's data."""
    if studies is None:
        return None
    if not isinstance(studies, Sequence) or not all(isinstance(s, Study) for s in studies):
        raise TypeError(
            "source_studies must be a list of Optuna studies, such as "
            f"[optuna.load_study(study_name=..., storage=...)], not {studies!r}."
        )
    return [_read(study) for study in studies]


def _read(study: Study) -> Source:
    history = read_study(study)
    if history is None or history.n_observed == 0:
        raise ValueError(
            f"The source study {study.study_name!r} has nothing to learn from: it needs trials "
            "with a value of each objective, and a parameter that varies."
        )
    history = with_forecasts(history)
    rows = np.flatnonzero(~np.isnan(history.pooled.y).all(axis=1))
    failed = history.having(Status.FAILED) | history.having(Status.ABANDONED)
    is_unfinished = failed | history.having(Status.STOPPED)
    starts = np.where(is_unfinished[:, None], np.nan, history.pooled.y)[rows]
    return Source(
        name=study.study_name,
        directions=directions_of(study),
        metric_names=study.metric_names,
        constraint_names=history.constraint_names,
        params=[dict(history.trials[row].params) for row in rows],
        y=history.pooled.y[rows].tolist(),
        errors=[field[rows].tolist() for field in history.pooled.errors],
        doubt=history.extra_noise[rows].tolist(),
        best=_starting_rows(starts, history.n_objectives).tolist(),
        complete=np.flatnonzero(history.having(Status.COMPLETE)[rows]).tolist(),
        unable=[dict(history.trials[row].params) for row in np.flatnonzero(failed)],
    )


def directions_of(study: Study) -> list[str]:
    return [direction.name.lower() for direction in study.directions]


def _starting_rows(y: Array, k: int) -> Array:
    """Return the rows of ``y`` that a new study should start from, in order.

    They are spread along the front of the ``k`` objectives, with its extremes last. If the front is
    small, the next non-dominated layers follow.
    """
    if len(rows := least_infeasible(y, k)) == 0:
        return rows
    ranks = rankdata(y[rows, :k], axis=0)
    pareto_rank = moocore.pareto_rank(ranks)
    front = np.flatnonzero(pareto_rank == pareto_rank.min())
    rest = np.argsort(pareto_rank, kind="stable")[len(front) :]
    return rows[[*front[spread_subset(ranks[front], _N_STARTS)[::-1]], *rest][:_N_STARTS]]


def check_sources(
    sources: Sequence[Source], directions: Sequence[str], metric_names: list[str] | None
) -> None:
    """Raise unless every source has these directions and, if both have names, these objectives."""
    for source in sources:
        for what, theirs, ours in (
            ("directions", source["directions"], directions),
            ("objectives", source["metric_names"], metric_names),
        ):
            if theirs and ours and list(theirs) != list(ours):
                raise ValueError(
                    f"The source study {source['name']!r} has the {what} {theirs}, but this study "
                    f"has {ours}. A source needs the same objectives and directions, in order."
                )


def starting_params(sources: Sequence[Source], number: int) -> Params:
    """Return the source parameters for the sampler's start-up trial ``number``, or an empty dict.

    The sources take turns. Some trials ignore them, so that a misleading source can be found out.
    """
    if number % _COLD_START_PERIOD == _COLD_START_PERIOD - 1:
        return {}
    by_source = ([source["params"][row] for row in source["best"]] for source in sources)
    starts = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*by_source)))
    return next(itertools.islice(starts, number - number // _COLD_START_PERIOD, None), {})


def source_codes(distributions: Mapping[str, BaseDistribution], params: Params) -> Array:
    """Return the codes of a source trial's ``params`` in this study's ``distributions``.

    A code is NaN where the source has no usable value.
    """
    codes = [
        _nearest_code(d, params[name]) if name in params else np.nan
        for name, d in distributions.items()
    ]
    return np.array(codes)


def _nearest_code(distribution: BaseDistribution, value: Any) -> float:
    """Return the code of a source's ``value`` in ``distribution``, or NaN if it has none.

    A category's code is the index of its choice. A number that is not among ordered numeric choices
    gets the index of the nearest one. A number outside a numeric range is not clipped.
    """
    code = code_of(distribution, value)
    if not isinstance(distribution, CategoricalDistribution) or code != REMOVED_CHOICE:
        return code if math.isfinite(code) else math.nan
    if is_number(value) and isinstance(axis_of(distribution), Ordered):
        numbers = [float(c) if is_number(c) else math.inf for c in distribution.choices]
        return float(np.abs(np.array(numbers) - float(value)).argmin())
    return math.nan
