"""All that decides what a search's scores mean. A study is resumed only if none of it differs."""

import inspect
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from .._folds import Folds, is_cost
from ._axes import Choices, label_of
from ._digests import data_digest, digest
from ._metrics import Metrics
from ._space import Space

_PARAMS_WITHOUT_EFFECT = (
    *("n_jobs", "nthread", "num_threads", "thread_count", "pre_dispatch"),
    *("verbose", "verbosity", "silent", "memory", "cache_size"),
)


class Fingerprint(NamedTuple):
    """Its ``parts`` are keyed by the words that an error uses.

    Another fingerprint may lack an ``optional`` part and still match. Such a part is a choice, or
    a parameter at its default, which another version of the estimator may not have.
    """

    parts: dict[str, Any]
    optional: set[str]

    @classmethod
    def of(cls, space: Space, folds: Folds, metrics: Metrics) -> "Fingerprint":
        params = folds.estimator.get_params()
        # These estimators' parameters are parts by themselves, unless they are searched.
        nested = [v for v in params.values() if hasattr(v, "get_params")]
        by_class = {id(v) for v in [folds.estimator, *nested] if not isinstance(v, FrozenEstimator)}
        parts = {
            "estimator": type(folds.estimator).__name__,
            "X": data_digest(folds.X),
            "y": data_digest(folds.y),
            "number of folds": len(folds.splits),
            "split into folds (cv or groups)": digest(folds.splits),
            "scoring": metrics.names,
            "list of objectives": metrics.objective_names,
        }
        for name, scorer in folds.scorers.items():
            made_from = scorer.__name__ if is_cost(scorer) else scorer
            parts[f"scorer for {name}"] = digest(made_from, by_class)
            parts |= {
                f"{key} for scoring {name}": digest(value)
                for key, value in folds.score_params[name].items()
                if value is not None
            }
        for name, value in folds.fit_params.items():
            if value is not None and not name.endswith(_PARAMS_WITHOUT_EFFECT):
                parts[f"fit parameter {name}"] = digest(value)
        optional = _choices(space)
        if isinstance(folds.X, pd.DataFrame):
            is_category = [isinstance(dtype, pd.CategoricalDtype) for dtype in folds.X.dtypes]
            optional["naming or typing of X's columns"] = digest([list(folds.X), is_category])
        for name, value in params.items():
            if not name.endswith(_PARAMS_WITHOUT_EFFECT) and not _is_searched(name, space):
                group = optional if _is_default(name, params, folds.estimator) else parts
                group[f"value of {name}"] = _text(value, by_class)
        return cls(parts | optional, set(optional))

    def differences(self, other: "Fingerprint") -> list[str]:
        """Return the names of the parts that differ."""
        may_be_alone = (self.optional - other.parts.keys()) | (other.optional - self.parts.keys())
        names = [name for name in self.parts | other.parts if name not in may_be_alone]
        return [name for name in names if self.parts.get(name) != other.parts.get(name)]


def _text(value: Any, by_class: set[int]) -> str:
    """Return a plain value as the first release stored it, and a hash of any other."""
    if isinstance(value, np.integer | np.bool_):
        value = value.item()
    is_plain = isinstance(value, str | int | float | None)
    return label_of(value)[:200] if is_plain else digest(value, by_class)


def _choices(space: Space) -> dict[str, str]:
    """Return a hash of each choice that is an object, since its label may not show a change."""
    return {
        f"choice {label} of {key}": digest(value)
        for key, axis in space.axes.items()
        for label, value in (axis.by_label.items() if isinstance(axis, Choices) else ())
        if not isinstance(value, str | int | float | None) and not axis.suffix
    }


def _is_searched(name: str, space: Space) -> bool:
    return any(name == other or name.startswith(f"{other}__") for other in space.always_searched)


def _is_default(name: str, params: dict[str, Any], estimator: Any) -> bool:
    owner, _, argument = name.rpartition("__")
    signature = inspect.signature(type(params.get(owner, estimator)).__init__)
    default = signature.parameters[argument].default if argument in signature.parameters else None
    return params[name] is None or label_of(params[name]) == label_of(default)
