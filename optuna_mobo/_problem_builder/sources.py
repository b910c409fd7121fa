"""Earlier studies, copied as plain data, and the points of theirs that a new study starts from."""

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

_N_STARTS = 7  # from each source
_OWN_EVERY = 3  # start-up trials, of which one ignores the sources and so can show them wrong


class Source(TypedDict):
    """It holds no storage, so a sampler pickles with it, and cannot write to it."""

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
    unable: NotRequired[list[Params]]  # of trials that did not finish


def read_sources(studies: Sequence[Study] | None) -> list[Source] | None:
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
    rows = np.flatnonzero(~np.isnan(history.y).all(axis=1))
    unable = history.having(Status.FAILED) | history.having(Status.ABANDONED)
    starts = np.where((unable | history.having(Status.STOPPED))[:, None], np.nan, history.y)[rows]
    return Source(
        name=study.study_name,
        directions=directions_of(study),
        metric_names=study.metric_names,
        constraint_names=history.constraint_names,
        params=[dict(history.trials[row].params) for row in rows],
        y=history.y[rows].tolist(),
        doubt=history.extra_noise[rows].tolist(),
        best=_best(starts, history.n_objectives).tolist(),
        complete=np.flatnonzero(history.having(Status.COMPLETE)[rows]).tolist(),
        unable=[dict(history.trials[row].params) for row in np.flatnonzero(unable)],
    )


def directions_of(study: Study) -> list[str]:
    return [direction.name.lower() for direction in study.directions]


def _best(y: Array, k: int) -> Array:
    """Rows that span the front, with its ends last. If those are few, the runners-up follow."""
    if len(rows := least_infeasible(y, k)) == 0:
        return rows
    ranks = rankdata(y[rows, :k], axis=0)
    layer = moocore.pareto_rank(ranks)
    front = np.flatnonzero(layer == layer.min())
    rest = np.argsort(layer, kind="stable")[len(front) :]
    return rows[[*front[spread_subset(ranks[front], _N_STARTS)[::-1]], *rest][:_N_STARTS]]


def check_sources(
    sources: Sequence[Source], directions: Sequence[str], metric_names: list[str] | None
) -> None:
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
    """What the sampler's choice ``number`` takes from the sources, in turn; maybe nothing."""
    if number % _OWN_EVERY == _OWN_EVERY - 1:
        return {}
    each = ([source["params"][row] for row in source["best"]] for source in sources)
    starts = filter(None, itertools.chain.from_iterable(itertools.zip_longest(*each)))
    return next(itertools.islice(starts, number - number // _OWN_EVERY, None), {})


def source_codes(distributions: Mapping[str, BaseDistribution], params: Params) -> Array:
    """A source's trial in another study's terms: NaN where it has no value that fits."""
    return np.array(
        [
            _code(kind, params[name]) if name in params else np.nan
            for name, kind in distributions.items()
        ]
    )


def _code(distribution: BaseDistribution, value: Any) -> float:
    code = code_of(distribution, value)
    if not isinstance(distribution, CategoricalDistribution) or code != REMOVED_CHOICE:
        return code if math.isfinite(code) else math.nan
    if is_number(value) and isinstance(axis_of(distribution), Ordered):
        numbers = [float(c) if is_number(c) else math.inf for c in distribution.choices]
        return float(np.abs(np.array(numbers) - float(value)).argmin())
    return math.nan
