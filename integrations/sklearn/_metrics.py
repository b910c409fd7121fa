"""The ``scoring`` argument."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import check_scoring, get_scorer_names
from sklearn.metrics._scorer import _BaseScorer, _PassthroughScorer

from .._folds import model_size, predict_time

_COSTS = {"predict_time": predict_time, "model_size": model_size}


class Metric(NamedTuple):
    name: str
    key: str  # in ``cv_results_``, where a lone metric is "score"
    scorer: Callable[..., float]

    @property
    def is_cost(self) -> bool:
        """Costs are minimised, and scores maximised."""
        return self.scorer in _COSTS.values()

    @property
    def takes_weights(self) -> bool:
        function = _function_of(self.scorer)
        return "sample_weight" in inspect.signature(function).parameters


def signs_of(metrics: list[Metric]) -> np.ndarray:
    return np.array([1.0 if metric.is_cost else -1.0 for metric in metrics])


def is_several(scoring: Any) -> bool:
    return isinstance(scoring, Mapping | list | tuple | set)


def read_metrics(scoring: Any, estimator: Any) -> list[Metric]:
    if not is_several(scoring):
        name = scoring if isinstance(scoring, str) else "score"
        return [Metric(name, "score", _scorer(scoring, estimator))]
    if isinstance(scoring, Mapping):
        named = list(scoring.items())
    else:
        given = sorted(scoring, key=str) if isinstance(scoring, set) else scoring
        named = [(_name(each), each) for each in given]
    names = [name for name, _ in named]
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise ValueError(
            "scoring needs one metric or more, each with a name of its own, such as "
            f'["roc_auc", "predict_time"] or {{"name": scorer}}, not {scoring!r}.'
        )
    return [Metric(name, name, _scorer(each, estimator)) for name, each in named]


def _name(scorer: Any) -> Any:
    function = _function_of(scorer)
    return function.__name__ if inspect.isroutine(function) else scorer


def _function_of(scorer: Any) -> Any:
    """Scikit-learn has no public way to ask a scorer what it wraps."""
    if isinstance(scorer, _PassthroughScorer):
        return scorer._estimator.score
    return scorer._score_func if isinstance(scorer, _BaseScorer) else scorer


def _scorer(given: Any, estimator: Any) -> Callable[..., float]:
    if isinstance(given, str) and given in _COSTS:
        return _COSTS[given]
    if given is None or callable(given) or given in get_scorer_names():
        return check_scoring(estimator, given)
    raise ValueError(
        f"scoring has {given!r}, which is not a scorer, one of {list(_COSTS)}, or a name from "
        "sklearn.metrics.get_scorer_names()."
    )
