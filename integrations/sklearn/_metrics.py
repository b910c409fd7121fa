"""The ``scoring`` argument."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import check_scoring, get_scorer_names

from .._folds import model_size, predict_time
from .._sklearn_compat import metric_function_of

_COSTS = {"predict_time": predict_time, "model_size": model_size}


class Metric(NamedTuple):
    name: str
    key: str  # in ``cv_results_``, where a lone metric is "score"
    scorer: Callable[..., float]

    @property
    def is_cost(self) -> bool:
        """Whether it is a cost, which is minimised. Scores are maximised."""
        return self.scorer in _COSTS.values()

    @property
    def takes_weights(self) -> bool:
        return "sample_weight" in inspect.signature(metric_function_of(self.scorer)).parameters


def signs_of(metrics: list[Metric]) -> np.ndarray:
    """Return the factors ``(K,)`` that make every metric one to minimise."""
    return np.array([1.0 if metric.is_cost else -1.0 for metric in metrics])


def is_multimetric(scoring: Any) -> bool:
    return isinstance(scoring, Mapping | list | tuple | set)


def read_metrics(scoring: Any, estimator: Any) -> list[Metric]:
    """Return the metrics that ``scoring`` gives, as one entry or as a collection."""
    if not is_multimetric(scoring):
        name = scoring if isinstance(scoring, str) else "score"
        return [Metric(name, "score", _scorer(scoring, estimator))]
    if isinstance(scoring, Mapping):
        named = list(scoring.items())
    else:
        entries = sorted(scoring, key=str) if isinstance(scoring, set) else scoring
        named = [(_name(entry), entry) for entry in entries]
    names = [name for name, _ in named]
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise ValueError(
            "scoring needs one metric or more, each with a name of its own, such as "
            f'["roc_auc", "predict_time"] or {{"name": scorer}}, not {scoring!r}.'
        )
    return [Metric(name, name, _scorer(entry, estimator)) for name, entry in named]


def _name(scorer: Any) -> Any:
    """Return the name of an entry in a list: its function's name, or else the entry itself."""
    function = metric_function_of(scorer)
    return function.__name__ if inspect.isroutine(function) else scorer


def _scorer(entry: Any, estimator: Any) -> Callable[..., float]:
    if isinstance(entry, str) and entry in _COSTS:
        return _COSTS[entry]
    if entry is None or callable(entry) or entry in get_scorer_names():
        return check_scoring(estimator, entry)
    raise ValueError(
        f"scoring has {entry!r}, which is not a scorer, one of {list(_COSTS)}, or a name from "
        "sklearn.metrics.get_scorer_names()."
    )
