"""The ``scoring`` and ``objectives`` arguments.

A *scorer* is an entry of ``scoring``. It gives one *metric*, or several if it returns a dict. The
*objectives* are the metrics that the search optimises.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.metrics import check_scoring, get_scorer_names

from optuna_mobo._study.limits import LIMITS, OBJECTIVES

from .._folds import COSTS, is_cost
from .._sklearn_compat import gives_one_number, metric_function_of

Scorers = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class Metrics:
    names: list[str]
    signs: np.ndarray  # (metrics,), the factors that make each one to minimise
    objectives: list[int]  # positions in ``names``
    are_several: bool  # scikit-learn's ``multimetric_``, which a list of one metric has too

    @classmethod
    def of(cls, scoring: Any, scorers: Scorers, names: list[str], objectives: Any) -> "Metrics":
        if len(set(names)) < len(names):
            raise ValueError(f"Each metric needs a name of its own, but scoring gives {names}.")
        signs = np.array([1.0 if is_cost(scorers.get(name)) else -1.0 for name in names])
        are_several = is_collection(scoring) or names != list(scorers)
        return cls(names, signs, _positions(objectives, names), are_several)

    @property
    def objective_names(self) -> list[str]:
        return [self.names[k] for k in self.objectives]

    @property
    def directions(self) -> list[Any]:
        return ["minimize" if self.signs[k] > 0 else "maximize" for k in self.objectives]

    def key(self, k: int) -> str:
        """Return a metric's name in ``cv_results_``, where a lone metric is "score"."""
        return self.names[k] if self.are_several else "score"


def is_collection(scoring: Any) -> bool:
    return isinstance(scoring, Mapping | list | tuple | set)


def may_return_dict(scorer: Any) -> bool:
    return not is_cost(scorer) and not gives_one_number(scorer)


def read_scorers(scoring: Any, estimator: Any) -> Scorers:
    """Return the scorers by name, which ``scoring`` gives as one entry or as a collection."""
    if not is_collection(scoring):
        return {scoring if isinstance(scoring, str) else "score": _scorer(scoring, estimator)}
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
    return {name: _scorer(entry, estimator) for name, entry in named}


def _name(scorer: Any) -> Any:
    """Return the name of an entry in a list: its function's name, or else the entry itself."""
    function = metric_function_of(scorer)
    return function.__name__ if inspect.isroutine(function) else scorer


def _scorer(entry: Any, estimator: Any) -> Callable[..., Any]:
    if isinstance(entry, str) and entry in COSTS:
        return COSTS[entry]
    if entry is None or callable(entry) or entry in get_scorer_names():
        return check_scoring(estimator, entry)
    raise ValueError(
        f"scoring has {entry!r}, which is not a scorer, one of {list(COSTS)}, or a name from "
        "sklearn.metrics.get_scorer_names()."
    )


def _positions(objectives: Any, names: list[str]) -> list[int]:
    """Return the positions in ``names`` of the ``objectives`` argument."""
    chosen = names if objectives is None else objectives
    if isinstance(chosen, str):
        chosen = [chosen]
    elif isinstance(chosen, set):
        chosen = sorted(chosen, key=str)
    is_list = isinstance(chosen, Sequence) and all(name in names for name in chosen)
    if not is_list or not chosen or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"objectives must be None or a list of some of {names}, each once, not {objectives!r}."
        )
    if len(chosen) > LIMITS[OBJECTIVES]:
        raise ValueError(
            f"At most {LIMITS[OBJECTIVES]} metrics can be optimised, not {len(chosen)}. Name those "
            "that matter in objectives. The others are still recorded."
        )
    return [names.index(name) for name in chosen]
