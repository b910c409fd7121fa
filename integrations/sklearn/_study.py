"""The study of a search. A user's own study is resumed only if its trials are comparable."""

import copy
import warnings

import numpy as np
import optuna
from optuna import Study
from optuna.exceptions import ExperimentalWarning

from optuna_mobo import QPOTSSampler
from optuna_mobo._problem_builder.sources import directions_of

from .._folds import Folds
from ._fingerprint import Fingerprint
from ._metrics import Metrics, Scorers, may_return_dict
from ._rows import Rows, has_folds, setting_of
from ._space import Space

_FINGERPRINT_KEY = "optuna_mobo:search"
_OPTIONAL = "optional"  # The names of the optional parts. The first release did not store them.
_ADVICE = "Its trials would not be comparable, so pass a new study."


def stored_metric_names(study: Study | None, scorers: Scorers) -> list[str] | None:
    """Return the metrics' names if the study has them, and only a fit would show them otherwise."""
    stored = study.user_attrs.get(_FINGERPRINT_KEY, {}) if study else {}
    is_needed = any(map(may_return_dict, scorers.values()))
    return stored["scoring"] if is_needed and _OPTIONAL in stored else None


def open_study(
    user_study: Study | None, sampler: QPOTSSampler, metrics: Metrics, space: Space, folds: Folds
) -> Study:
    """Return a new study, or the user's after checking that its trials are comparable."""
    study = user_study or optuna.create_study(directions=metrics.directions, sampler=sampler)
    if user_study is not None:
        _check_and_sign(study, metrics, space, folds)
    if study.metric_names is None:
        with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
            study.set_metric_names(metrics.objective_names)
    if type(study.sampler) is optuna.samplers.TPESampler:  # Optuna's default, so not a choice.
        study = copy.copy(study)
        study.sampler = sampler
    return study


def _check_and_sign(study: Study, metrics: Metrics, space: Space, folds: Folds) -> None:
    """Raise unless the study can hold this search, and then store the search's fingerprint."""
    now, trials = Fingerprint.of(space, folds, metrics), study.get_trials(deepcopy=False)
    parts = dict(study.user_attrs.get(_FINGERPRINT_KEY, {}))
    if not parts and any(trial.state.is_finished() for trial in trials):
        raise ValueError(f"study has trials that no search with study= made. {_ADVICE}")
    is_from_first_release = bool(parts) and _OPTIONAL not in parts
    if is_from_first_release:
        shared = {name: part for name, part in parts.items() if name in now.parts}
        stored = Fingerprint(now.parts | shared | {"list of objectives": parts["scoring"]}, set())
    else:
        stored = Fingerprint(parts, set(parts.pop(_OPTIONAL))) if parts else now

    keys = {key for t in trials if has_folds(t) for key in space.differing_keys(setting_of(t))}
    differences = [f"set of searched parameters ({', '.join(sorted(keys))})"] if keys else []
    if differences := differences + now.differences(stored):
        is_split = any(name.startswith("split") for name in differences)
        hint = " A splitter that shuffles needs a random_state." if is_split else ""
        raise ValueError(f"study was run with another {' and '.join(differences)}. {_ADVICE}{hint}")
    if directions_of(study) != metrics.directions:
        raise ValueError(
            f"study must be created with directions={metrics.directions} for "
            f"{metrics.objective_names}, since scores are maximised and costs minimised. It has "
            f"{directions_of(study)}."
        )
    if is_from_first_release:
        _check_by_refitting(study, metrics, space, folds)
    optional = sorted(stored.optional | now.optional)
    study.set_user_attr(_FINGERPRINT_KEY, stored.parts | now.parts | {_OPTIONAL: optional})


def _check_by_refitting(study: Study, metrics: Metrics, space: Space, folds: Folds) -> None:
    """Raise if a stored setting no longer gets its scores.

    The first release's fingerprint left out the folds, the scorers and more. An estimator may be
    random, so a difference counts only if it is ten times that between two fresh runs.
    """
    rows = Rows(study, space, metrics.names, len(folds.splits))
    complete = [row for row in rows.read().values() if row.state == "complete"]
    usable = [row for row in complete if space.has_values(row.setting)]
    if not usable or not (are_scores := metrics.signs < 0).any():
        return
    row = max(usable, key=lambda row: row.scores[:, are_scores][:, 0].mean())

    def refitted() -> np.ndarray:
        params = space.params(row.setting)
        return rows.scores_of([folds.evaluate(params, n) for n in range(len(folds.splits))])

    def distance(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.abs(a - b).mean(axis=0)[are_scores]

    first, tolerance = refitted(), 1e-3 * np.abs(row.scores).mean(axis=0)[are_scores]
    change = distance(first, row.scores)
    if (change <= tolerance).all() or (
        change <= tolerance + 10 * distance(first, refitted())
    ).all():
        return
    raise ValueError(
        "study was run with another split into folds (cv or groups), scorer, fit parameter or "
        f"fixed parameter: trial {row.number} scored {row.scores.mean(axis=0)[are_scores]}, and "
        f"its setting now scores {first.mean(axis=0)[are_scores]}. {_ADVICE}"
    )
