"""Has the front stopped moving, and do the models see anything left to gain?"""

import threading
from typing import Any, NamedTuple

import numpy as np
from optuna import Study, logging
from optuna.trial import FrozenTrial

from optuna_mobo._domain.region import REPEAT_DISTANCE, Region
from optuna_mobo._errors import NumericalError
from optuna_mobo._inspection.front_search import recommendable_rows, search
from optuna_mobo._inspection.noise import Verdict
from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._inspection.study_model import NothingToModel, with_model
from optuna_mobo._pareto.reference_point import HypervolumeBox
from optuna_mobo._problem_builder.builder import builder_for
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array

LEAST_TRIALS = 30
_LEAST_RECENT, _RECENT_SHARE = 15, 0.3
_LITTLE_GAINED, _LITTLE_LEFT = 0.01, 0.02
_HOPE = 1.0  # deviations by which an untried point is taken to beat its prediction
_POPULATION, _GENERATIONS = 100, 40
_LEAST_INTERVAL, _INTERVAL_SHARE = 5, 0.07
_PROBES = 16

_logger = logging.get_logger("optuna.mobo")


class Convergence(NamedTuple):
    """Shares of the hypervolume, each the larger of those on the raw and the latent scale."""

    n_trials: int  # with those that were stopped
    n_stopped: int
    n_recent: int
    is_blind: bool  # some objective cannot be predicted, so `left` means little
    is_exhausted: bool  # every setting has been tried
    is_noisy: bool  # as far as can be told
    gained: float = np.nan  # by the recent trials; NaN while no trial is feasible
    left: float = np.nan  # if untried points turn out better; NaN unless the front has stalled

    @property
    def has_stalled(self) -> bool:
        return self.gained < _LITTLE_GAINED

    @property
    def has_converged(self) -> bool:
        if self.is_exhausted and not self.is_noisy:
            return True
        is_known = self.n_trials >= LEAST_TRIALS and not self.is_blind
        return is_known and self.has_stalled and self.left < _LITTLE_LEFT


def measure_convergence(predictor: Predictor) -> Convergence:
    history, k, rows = predictor.history, predictor.n_objectives, recommendable_rows(predictor)
    stopped = np.flatnonzero(history.having(Status.STOPPED) & history.reachable)
    counted = np.union1d(rows, stopped)
    n_recent = min(len(counted), max(_LEAST_RECENT, round(_RECENT_SHARE * len(counted))))
    found = Convergence(
        len(counted),
        len(stopped),
        n_recent,
        is_blind=any(each.is_unpredictable for each in predictor.validations[:k]),
        is_exhausted=is_exhausted(predictor.problem.region),
        is_noisy=any(
            noise.verdict is not Verdict.EXACT and (smoothed or validation.is_unpredictable)
            for noise, smoothed, validation in zip(
                predictor.noises, predictor.smoothed, predictor.validations, strict=True
            )
        ),
    )
    # Going by the models keeps a lucky draw of noise from counting as progress.
    estimates = predictor.predict(history.x[rows])
    feasible = estimates.feasibility > 0.5
    if not feasible.any():
        return found
    now = estimates.values[feasible, :k]
    before = now[rows[feasible] < counted[-n_recent]]
    found = found._replace(gained=_gain(predictor, before, now, [now]))
    if not found.has_stalled:
        return found

    new = search(predictor, -_HOPE, 0.5, _POPULATION, _GENERATIONS, past_trials=True)
    mean, spread = predictor.moments(new)
    likely = predictor.log_odds(new, mean, spread).sum(axis=1) >= np.log(0.5)
    # Without a repeated trial, scatter may be detail, by which a new point can be better too.
    detail = [n.likeliest * (n.verdict is Verdict.SCATTERED) for n in predictor.noises]
    spread = np.hypot(spread, detail)
    hoped = np.vstack([now, predictor.to_raw_within_range((mean - _HOPE * spread)[likely, :k])])
    return found._replace(left=_gain(predictor, now, hoped, [now, hoped]))


def is_exhausted(region: Region) -> bool:
    """Whether a trial has ended at every allowed point. A few random ones settle most cases."""
    rng = np.random.default_rng(0)
    for draw in region.domain.sample, region.domain.cover:
        x = draw(_PROBES, rng)
        if ((region.tried.query(x)[0] >= REPEAT_DISTANCE) & (region.forbidden(x) == 0)).any():
            return False
    return region.domain.is_listable


def _gain(predictor: Predictor, fewer: Array, more: Array, fronts: list[Array]) -> float:
    """The share of ``more``'s hypervolume that ``fewer`` lacks, in a box around all ``fronts``."""
    shares = []
    for scale in (np.asarray, predictor.latent):
        interest = predictor.problem.region_of_interest.mapped(scale)
        ideals, references = zip(*(interest.box(scale(front)) for front in fronts), strict=True)
        box = HypervolumeBox(np.min(ideals, axis=0), np.max(references, axis=0))
        shares.append(1 - box.hypervolume(scale(fewer)) / box.hypervolume(scale(more)))
    return max(0.0, *shares)


def is_check_due(n_finished: int, n_at_last_check: int) -> bool:
    """A check costs a few suggestions' time, so checks thin out as a study grows."""
    interval = max(_LEAST_INTERVAL, _INTERVAL_SHARE * n_at_last_check)
    return n_finished >= max(LEAST_TRIALS, n_at_last_check + interval)


def _has_just_run_out(study: Study) -> bool:
    """The first few repeats show whether there is noise. After those, the usual checks will do."""
    if (history := read_study(study)) is None:
        return False
    n_repeats = len(history.x) - len(np.unique(history.x, axis=0))
    return n_repeats <= _LEAST_INTERVAL and is_exhausted(builder_for(study).region(history))


class StopWhenConverged:
    """An Optuna callback that stops a study once ``diagnose(study).converged`` holds.

    That is when the latest trials have added almost no hypervolume, and the models, read hopefully,
    see little more; or when every setting has been tried and shows no noise. It takes any sampler
    and any number of objectives. Otherwise it never stops a study with fewer than 30 trials,
    without a feasible one, or with an objective that cannot be predicted, so give ``optimize`` a
    limit too.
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
            is_due = is_check_due(n_finished, last if last <= n_finished else 0)
            if not (is_due or _has_just_run_out(study)):
                return
            self._checked_at[study.study_name] = n_finished
        try:
            found = with_model(study, lambda fitted: measure_convergence(fitted._predictor))
        except (NothingToModel, NumericalError):
            return  # No evidence is no reason to stop.
        if found.has_converged:
            why = (
                "every setting has been tried"
                if found.is_exhausted
                else f"the last {found.n_recent} added {found.gained:.1%} to the hypervolume, and "
                f"the models see {found.left:.1%} more"
            )
            _logger.info(f"Stopping after {n_finished} trials: {why}.")
            study.stop()
