"""What a search stores in its trials, and reads back as one row for each setting."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna import Study, Trial
from optuna.trial import FrozenTrial

from .._folds import Fold
from ._space import Setting, Space, identity

_FOLDS_KEY = "folds"
_SETTING_KEY = "setting"
_MAX_TRACEBACKS_LENGTH = 20_000  # characters in a trial, well within MySQL's limit; by hand


@dataclass(frozen=True)
class Row:
    number: int  # of the trial
    setting: Setting
    folds: list[Fold]
    scores: np.ndarray  # (folds of the search, metrics), NaN where there is no number
    is_in_space: bool  # false if the ranges have changed since, and leave it out

    @property
    def n_failed(self) -> int:
        return sum(fold.error is not None for fold in self.folds)

    @property
    def state(self) -> str:
        if self.n_failed:
            return "failed"
        return "complete" if len(self.folds) == len(self.scores) else "dropped"


class Rows:
    """Reads a study's rows. A trial counts once it has stored its folds, whatever its state."""

    def __init__(self, study: Study, space: Space, names: list[str], n_folds: int) -> None:
        self._study, self._space, self._names, self._n_folds = study, space, names, n_folds
        self._by_number: dict[int, Row] = {}

    def read(self) -> dict[Hashable, Row]:
        """Return the rows by their settings' identities, oldest first.

        A trial that finished a dropped setting takes the place of the one that was dropped.
        """
        rows: dict[Hashable, Row] = {}
        for trial in self._study.get_trials(deepcopy=False):
            if has_folds(trial):
                row = self._by_number.get(trial.number) or self._parse(trial)
                earlier = rows.setdefault(key := identity(row.setting), row)
                if len(row.folds) > len(earlier.folds):
                    rows[key] = row
        return rows

    def unfinished(self) -> list[Setting]:
        """Return the settings without a row whose trials were interrupted, or are still running."""
        trials = [t for t in self._study.get_trials(deepcopy=False) if not has_folds(t)]
        settings, rows = [self._space.setting(trial.params) for trial in trials], self.read()
        distinct = {identity(s): s for s in settings if self._space.contains(s)}
        return [setting for key, setting in distinct.items() if key not in rows]

    def scores_of(self, folds: Sequence[Fold]) -> np.ndarray:
        """Return the scores ``(folds of the search, metrics)`` of a setting's first ``folds``."""
        scores = np.full((self._n_folds, len(self._names)), np.nan)
        for index, fold in enumerate(folds):
            scores[index] = [fold.scores.get(name, np.nan) for name in self._names]
        return scores

    def _parse(self, trial: FrozenTrial) -> Row:
        folds = [_from_json(fold, self._names) for fold in trial.user_attrs[_FOLDS_KEY]]
        setting = setting_of(trial)
        row = Row(
            trial.number, setting, folds, self.scores_of(folds), self._space.contains(setting)
        )
        self._by_number[trial.number] = row
        return row


def has_folds(trial: FrozenTrial) -> bool:
    return bool(trial.user_attrs.get(_FOLDS_KEY))


def setting_of(trial: FrozenTrial) -> Setting:
    """Return the setting of a trial that has folds."""
    return trial.user_attrs.get(_SETTING_KEY, trial.params)


def store(trial: Trial, setting: Setting, folds: Sequence[Fold]) -> None:
    """Store a trial's result. The folds come last, since they are what makes it count."""
    if identity(setting) != identity(trial.params):
        trial.set_user_attr(_SETTING_KEY, setting)
    length = max(_MAX_TRACEBACKS_LENGTH // len(folds), 200)
    trial.set_user_attr(_FOLDS_KEY, [_to_json(fold, length) for fold in folds])


def _to_json(fold: Fold, traceback_length: int) -> dict[str, Any]:
    stored: dict[str, Any] = {"fit_time": fold.fit_time, "score_time": fold.score_time}
    for field in "scores", "train_scores":
        if (scores := getattr(fold, field)) is not None:  # JSON has no NaN or infinity.
            stored[field] = {n: v if math.isfinite(v) else str(v) for n, v in scores.items()}
    for field in "error", "scoring_error":
        if (error := getattr(fold, field)) is not None:
            stored[field] = error[-traceback_length:]
    return stored


def _from_json(stored: dict[str, Any], names: list[str]) -> Fold:
    fields = dict(stored)
    if isinstance(stored["scores"], list):  # The first release stored them by position.
        fields["scores"] = dict(zip(names, stored["scores"], strict=False))
    for field in fields.keys() & {"scores", "train_scores"}:
        fields[field] = {name: float(value) for name, value in fields[field].items()}
    return Fold(**fields)
