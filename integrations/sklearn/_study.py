"""The study of a search. A user's own study is resumed only if its trials are comparable."""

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

_SETTINGS_KEY = "optuna_mobo:search"
_PARAMS_WITHOUT_EFFECT = ("n_jobs", "verbose", "verbosity", "memory")


def open_study(
    user_study: Any, sampler: QPOTSSampler, metrics: list[Metric], space: Space, folds: Folds
) -> Study:
    """Return a new study, or the user's after checking that its trials are comparable."""
    directions: list[Any] = ["minimize" if metric.is_cost else "maximize" for metric in metrics]
    names = [metric.name for metric in metrics]
    study = user_study or optuna.create_study(directions=directions, sampler=sampler)
    if directions_of(study) != directions:
        raise ValueError(
            f"study must be created with directions={directions} for {names}, since scores are "
            f"maximised and costs minimised. It has {directions_of(study)}."
        )
    if user_study is not None:
        _store_or_check(study, _settings(names, space, folds))
    if study.metric_names is None:
        with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
            study.set_metric_names(names)
    if type(study.sampler) is optuna.samplers.TPESampler:  # Optuna's default, so not a choice.
        study = copy.copy(study)
        study.sampler = sampler
    return study


def _store_or_check(study: Study, settings: dict[str, Any]) -> None:
    """Store ``settings`` in a new study, or raise if they differ from the stored ones."""
    advice = "Its trials would not be comparable, so pass a new study."
    has_run = any(trial.state.is_finished() for trial in study.get_trials(deepcopy=False))
    if (stored := study.user_attrs.get(_SETTINGS_KEY)) is None and has_run:
        raise ValueError(f"study has trials that no search with study= made. {advice}")
    if stored is None:
        study.set_user_attr(_SETTINGS_KEY, settings)
    # Another version of the estimator may have parameters that this one lacks.
    elif differing := [key for key, now in settings.items() if (stored.get(key, now) != now)]:
        raise ValueError(f"study was run with another {' and '.join(differing)}. {advice}")


def _settings(names: list[str], space: Space, folds: Folds) -> dict[str, Any]:
    """Return all that decides a trial's scores, keyed by the words that an error uses."""
    searched = space.description()
    fixed = {
        f"value of {name}": label_of(value)[:200]
        for name, value in folds.estimator.get_params().items()
        if isinstance(value, str | int | float | None)
        and name not in searched
        and not name.endswith(_PARAMS_WITHOUT_EFFECT)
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
    """Return a hash of the values in ``data``, whatever their layout in memory."""
    if sparse.issparse(data):
        return joblib.hash([_digest(part) for part in sparse.find(data)])
    with suppress(TypeError, ValueError):  # Raised unless it is a table of plain cells.
        data = pd.util.hash_pandas_object(pd.DataFrame(data), index=False).to_numpy().tobytes()
    return joblib.hash(np.ascontiguousarray(data) if isinstance(data, np.ndarray) else data)
