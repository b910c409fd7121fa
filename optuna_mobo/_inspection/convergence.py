"""Has the front stopped moving, and do the models see anything left to gain?"""

import threading
from typing import Any, NamedTuple

import numpy as np
from optuna import Study, logging
from optuna.trial import FrozenTrial

from optuna_mobo._errors import NumericalError
from optuna_mobo._inspection.candidates import search, tried_rows
from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._inspection.progress import Box
from optuna_mobo._inspection.study_model import NothingToModel, with_model
from optuna_mobo._tensors import Array

LEAST_TRIALS = 30
_LEAST_RECENT, _RECENT_SHARE = 15, 0.3
_LITTLE_GAINED, _LITTLE_LEFT = 0.01, 0.02
_HOPE = 1.0  # deviations by which an untried point is taken to beat its prediction
_POPULATION, _GENERATIONS = 100, 40
_LEAST_INTERVAL, _INTERVAL_SHARE = 5, 0.07

_logger = logging.get_logger("optuna.mobo")


class Movement(NamedTuple):
    """Shares of the hypervolume, each the larger of those on the raw and the latent scale."""

    n_trials: int
    n_recent: int
    gained: float  # by the recent trials; NaN while no trial is feasible
    left: float  # if untried points turn out better than predicted
    is_blind: bool  # some objective cannot be predicted, so `left` means little

    @property
    def has_stalled(self) -> bool:
        return self.gained < _LITTLE_GAINED

    @property
    def has_converged(self) -> bool:
        is_known = self.n_trials >= LEAST_TRIALS and not self.is_blind
        return is_known and self.has_stalled and self.left < _LITTLE_LEFT


def movement(predictor: Predictor) -> Movement:
    k, rows = predictor.n_objectives, tried_rows(predictor)
    n_recent = min(len(rows), max(_LEAST_RECENT, round(_RECENT_SHARE * len(rows))))
    is_blind = any(each.is_unpredictable for each in predictor.validations[:k])
    # Going by the models keeps a lucky draw of noise from counting as progress.
    beliefs = predictor.predict(predictor.history.x[rows])
    feasible = beliefs.feasibility > 0.5
    if not feasible.any():
        return Movement(len(rows), n_recent, np.nan, np.nan, is_blind)
    now = beliefs.values[feasible, :k]
    before = now[: feasible[: len(rows) - n_recent].sum()]

    new = search(predictor, -_HOPE, 0.5, _POPULATION, _GENERATIONS)
    mean, spread = predictor.moments(new)
    likely = predictor.log_odds(new, mean, spread).sum(axis=1) >= np.log(0.5)
    hoped = np.vstack([now, predictor.within_reach((mean - _HOPE * spread)[likely, :k])])
    gained, left = _gain(predictor, before, now, [now]), _gain(predictor, now, hoped, [now, hoped])
    return Movement(len(rows), n_recent, gained, left, is_blind)


def _gain(predictor: Predictor, fewer: Array, more: Array, fronts: list[Array]) -> float:
    """The share of ``more``'s hypervolume that ``fewer`` lacks, in a box around all ``fronts``."""
    shares = []
    for scale in (np.asarray, predictor.latent):
        ideals, references = zip(*(Box.around(scale(front)) for front in fronts), strict=True)
        box = Box(np.min(ideals, axis=0), np.max(references, axis=0))
        shares.append(1 - box.volume(scale(fewer)) / box.volume(scale(more)))
    return max(0.0, *shares)


def is_check_due(n_finished: int, n_at_last_check: int) -> bool:
    """A check costs a few suggestions' time, so checks thin out as a study grows."""
    interval = max(_LEAST_INTERVAL, _INTERVAL_SHARE * n_at_last_check)
    return n_finished >= max(LEAST_TRIALS, n_at_last_check + interval)


class StopWhenConverged:
    """An Optuna callback that stops a study once ``diagnose(study).converged`` holds.

    That is when the latest trials have added almost no hypervolume, and the models, read hopefully,
    see little more. It takes any sampler and any number of objectives. It never stops a study with
    fewer than 30 trials, without a feasible one, or with an objective that cannot be predicted, so
    give ``optimize`` a limit too.
    """

    def __init__(self) -> None:
        self._checked_at: dict[str, int] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        n_finished = sum(each.state.is_finished() for each in study.get_trials(deepcopy=False))
        with self._lock:
            last = self._checked_at.get(study.study_name, 0)
            if not is_check_due(n_finished, last if last <= n_finished else 0):
                return
            self._checked_at[study.study_name] = n_finished
        try:
            found = with_model(study, lambda fitted: movement(fitted._predictor))
        except (NothingToModel, NumericalError):
            return  # No evidence is no reason to stop.
        if found.has_converged:
            _logger.info(
                f"Stopping after {n_finished} trials: the last {found.n_recent} added "
                f"{found.gained:.1%} to the hypervolume, and the models see {found.left:.1%} more."
            )
            study.stop()
