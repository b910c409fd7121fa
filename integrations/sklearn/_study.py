"""The study of a search. A user's is carried on only if its trials are comparable."""

import copy
import warnings
from contextlib import suppress
from typing import Any

import joblib
import numpy as np
import optuna
import pandas as pd
from optuna import Study
from optuna.exceptions import ExperimentalWarning
from scipy import sparse

from optuna_mobo import QPOTSSampler
from optuna_mobo._problem_builder.sources import directions_of

from .._folds import Folds
from ._metrics import Metric
from ._space import Space, label_of

_SETTINGS = "optuna_mobo:search"
_HARMLESS = ("n_jobs", "verbose", "verbosity", "memory")


def open_study(
    given: Any, sampler: QPOTSSampler, metrics: list[Metric], space: Space, folds: Folds
) -> Study:
    directions: list[Any] = ["minimize" if metric.is_cost else "maximize" for metric in metrics]
    names = [metric.name for metric in metrics]
    study = optuna.create_study(directions=directions, sampler=sampler) if given is None else given
    if directions_of(study) != directions:
        raise ValueError(
            f"study must be created with directions={directions} for {names}, since scores are "
            f"maximised and costs minimised. It has {directions_of(study)}."
        )
    if given is not None:
        _claim(study, _settings(names, space, folds))
    if study.metric_names is None:
        with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
            study.set_metric_names(names)
    if type(study.sampler) is optuna.samplers.TPESampler:  # A study has it unless told otherwise.
        study = copy.copy(study)
        study.sampler = sampler
    return study


def _claim(study: Study, settings: dict[str, Any]) -> None:
    advice = "Its trials would not be comparable, so pass a new study."
    has_run = any(trial.state.is_finished() for trial in study.get_trials(deepcopy=False))
    if (stored := study.user_attrs.get(_SETTINGS)) is None and has_run:
        raise ValueError(f"study has trials that no search with study= made. {advice}")
    if stored is None:
        study.set_user_attr(_SETTINGS, settings)
    # Another version of the estimator may have parameters that this one lacks.
    elif differing := [key for key, now in settings.items() if (stored.get(key, now) != now)]:
        raise ValueError(f"study was run with another {' and '.join(differing)}. {advice}")


def _settings(names: list[str], space: Space, folds: Folds) -> dict[str, Any]:
    searched = space.description()
    fixed = {
        f"value of {name}": label_of(value)[:200]
        for name, value in folds.estimator.get_params().items()
        if isinstance(value, str | int | float | None)
        and name not in searched
        and not name.endswith(_HARMLESS)
    }
    return fixed | {
        "estimator": type(folds.estimator).__name__,
        "X": _digest(folds.X),
        "y": _digest(folds.y),
        "scoring": names,
        "number of folds": len(folds.splits),
        "set of parameters or choices": joblib.hash(repr(sorted(searched.items()))),
    }


def _digest(data: Any) -> str:
    """Of the values, however they lie in memory."""
    if sparse.issparse(data):
        return joblib.hash([_digest(part) for part in sparse.find(data)])
    with suppress(TypeError, ValueError):  # It is no table of plain cells.
        data = pd.util.hash_pandas_object(pd.DataFrame(data), index=False).to_numpy().tobytes()
    return joblib.hash(np.ascontiguousarray(data) if isinstance(data, np.ndarray) else data)
