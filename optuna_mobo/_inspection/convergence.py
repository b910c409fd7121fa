"""The stopping rule: the hypervolume has stalled, and the models predict little improvement."""

import threading
from typing import Any, NamedTuple

import numpy as np
from optuna import Study, logging
from optuna.trial import FrozenTrial

from optuna_mobo._domain.listed import ListedDomain
from optuna_mobo._domain.region import Region
from optuna_mobo._errors import NumericalError
from optuna_mobo._inspection.front_search import (
    recommendable_rows,
    search_front,
    why_no_trial_counts,
)
from optuna_mobo._inspection.noise import NoiseVerdict
from optuna_mobo._inspection.predictor import Predictor
from optuna_mobo._inspection.study_model import NothingToModel, with_model
from optuna_mobo._pareto.hypervolume import HypervolumeBox
from optuna_mobo._problem_builder.builder import builder_for
from optuna_mobo._problem_builder.listed_search import within_list
from optuna_mobo._study.reader import read_study
from optuna_mobo._study.status import Status
from optuna_mobo._tensors import Array

# All were set by hand. The benchmark ``convergence`` measures the rule as a whole.
MIN_TRIALS = 30
_MIN_RECENT_TRIALS = 15  # in the window over which improvement is measured
_RECENT_SHARE_OF_TRIALS = 0.3  # the window of a larger study
_MAX_RECENT_IMPROVEMENT = 0.01  # share of the hypervolume, below which the front has stalled
_MAX_REMAINING_IMPROVEMENT = 0.02  # share of the hypervolume, below which it has converged
_LCB_MULTIPLIER = 1.0  # standard deviations in the lower confidence bound of an untried point
_MIN_TRIALS_BETWEEN_CHECKS = 5

_logger = logging.get_logger("optuna.mobo")


class Convergence(NamedTuple):
    """The evidence for stopping. The two improvements are shares of the hypervolume."""

    n_trials: int  # including those that were stopped early
    n_stopped: int
    n_recent: int
    is_unpredictable: bool  # some objective is, so `remaining_improvement` means little
    is_exhausted: bool  # every setting has been tried
    is_noisy: bool  # as far as can be told
    recent_improvement: float = np.nan  # by the last `n_recent` trials; NaN if none is feasible
    remaining_improvement: float = np.nan  # at the lower confidence bound; NaN unless stalled
    exclusion: str = ""  # why no trial counts, if the sampler's restrictions exclude them all
    n_left_out: int = 0  # ended trials that `n_trials` does not count, such as failed ones
    has_front: bool = True  # there are several objectives

    @property
    def has_stalled(self) -> bool:
        return self.recent_improvement < _MAX_RECENT_IMPROVEMENT

    @property
    def has_converged(self) -> bool:
        if self.is_exhausted and not self.is_noisy:
            return True
        if self.n_trials < MIN_TRIALS or self.is_unpredictable:
            return False
        return self.has_stalled and self.remaining_improvement < _MAX_REMAINING_IMPROVEMENT


def convergence_of(study: Study) -> Convergence:
    """Fit the study's models, and return the evidence for stopping it."""
    return with_model(study, lambda fitted: measure_convergence(fitted._predictor))


def measure_convergence(predictor: Predictor) -> Convergence:
    """Return the evidence for stopping.

    Trials count with their predicted values, so that a favourable draw of noise is not taken for
    progress. The remaining improvement needs a search, so it is left out until the front stalls.
    """
    history, k, rows = predictor.history, predictor.n_objectives, recommendable_rows(predictor)
    stopped = np.flatnonzero(history.having(Status.STOPPED) & history.reachable)
    counted = np.union1d(rows, stopped)
    window = max(_MIN_RECENT_TRIALS, round(_RECENT_SHARE_OF_TRIALS * len(counted)))
    is_unpredictable = np.array([output.is_unpredictable for output in predictor.validations])
    is_noisy = [
        noise.verdict in (NoiseVerdict.GIVEN, NoiseVerdict.NOISY, NoiseVerdict.SCATTERED)
        or (noise.verdict is NoiseVerdict.POSSIBLE and unpredictable)
        for noise, unpredictable in zip(predictor.noises, is_unpredictable, strict=True)
    ]
    convergence = Convergence(
        n_trials=len(counted),
        n_stopped=len(stopped),
        n_recent=min(len(counted), window),
        is_unpredictable=bool(is_unpredictable[:k].any()),
        is_exhausted=is_exhausted(predictor.problem.region),
        is_noisy=any(is_noisy),
        n_left_out=int(np.delete(history.ended, counted).sum()),
        has_front=k > 1,
    )
    estimates = predictor.predict(history.x[rows])
    feasible = estimates.feasibility > 0.5
    if not feasible.any():
        return convergence._replace(exclusion=why_no_trial_counts(predictor))
    current = estimates.values[feasible, :k]
    earlier = current[rows[feasible] < counted[-convergence.n_recent]]
    recent = _relative_improvement(predictor, earlier, current, [current])
    convergence = convergence._replace(recent_improvement=recent)
    if not convergence.has_stalled:
        return convergence
    optimistic = np.vstack([current, _lower_confidence_front(predictor)])
    remaining = _relative_improvement(predictor, current, optimistic, [current, optimistic])
    return convergence._replace(remaining_improvement=remaining)


def _lower_confidence_front(predictor: Predictor) -> Array:
    """Return the raw lower confidence bounds ``(p, K)`` of the best untried, feasible points.

    Scatter may be fine detail, from which a new point could gain, so it is added to the deviation.
    """
    x = search_front(predictor, -_LCB_MULTIPLIER, 0.5, size=100, generations=40, avoid_tried=True)
    mean, std = predictor.moments(x)
    feasible = predictor.log_feasibility(x, mean, std).sum(axis=1) >= np.log(0.5)
    scatter = [n.std if n.verdict is NoiseVerdict.SCATTERED else 0.0 for n in predictor.noises]
    bound = mean - _LCB_MULTIPLIER * np.hypot(std, scatter)
    return predictor.to_raw_within_range(bound[feasible, : predictor.n_objectives])


def is_exhausted(region: Region) -> bool:
    """Return whether a trial has ended at every allowed point."""
    domain = region.domain
    if isinstance(domain, ListedDomain) and domain.has_other_rows:
        return False
    return not region.has_untried_point() and domain.is_enumerable


def _relative_improvement(
    predictor: Predictor, before: Array, after: Array, fronts: list[Array]
) -> float:
    """Return ``1 - HV(before) / HV(after)``, on the raw or the latent scale, whichever is larger.

    The hypervolumes are measured in one box, which covers the region of interest of all ``fronts``.
    """
    shares = []
    for scale in (np.asarray, predictor.latent):
        interest = predictor.problem.region_of_interest.mapped(scale)
        ideals, references = zip(*(interest.box(scale(front)) for front in fronts), strict=True)
        box = HypervolumeBox(np.min(ideals, axis=0), np.max(references, axis=0))
        shares.append(1 - box.hypervolume(scale(before)) / box.hypervolume(scale(after)))
    return max(0.0, *shares)


def is_check_due(n_finished: int, n_at_last_check: int, min_growth: float = 0.07) -> bool:
    """Return whether the study has grown enough since the last check of convergence.

    A check takes as long as a few suggestions, so checks become rarer as a study grows.
    """
    interval = max(_MIN_TRIALS_BETWEEN_CHECKS, min_growth * n_at_last_check)
    return n_finished >= max(MIN_TRIALS, n_at_last_check + interval)


def _is_newly_exhausted(study: Study) -> bool:
    """Return whether every setting has been tried, and only a few have been repeated.

    The first repeats show whether there is noise, so each is followed by a check.
    """
    if (history := read_study(study)) is None:
        return False
    if len(history.x) - len(np.unique(history.x, axis=0)) > _MIN_TRIALS_BETWEEN_CHECKS:
        return False
    builder = builder_for(study)
    return is_exhausted(builder.region(within_list(builder, history)))


class StopWhenConverged:
    """An Optuna callback that stops a study once ``diagnose(study).converged`` holds.

    That is when the latest trials have added almost no hypervolume, and the models' optimistic
    confidence bounds would add little more; or when every setting has been tried and shows no
    noise. It takes any sampler and any number of objectives. Otherwise it never stops a study with
    fewer than 30 trials, without a feasible one, or with an objective that cannot be predicted, so
    give ``optimize`` a limit too.
    """

    def __init__(self) -> None:
        self._checked_at: dict[str, int] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        n_finished = sum(t.state.is_finished() for t in study.get_trials(deepcopy=False))
        with self._lock:
            last = self._checked_at.get(study.study_name, 0)
            is_due = is_check_due(n_finished, last if last <= n_finished else 0)
            if not (is_due or _is_newly_exhausted(study)):
                return
            self._checked_at[study.study_name] = n_finished
        try:
            evidence = convergence_of(study)
        except (NothingToModel, NumericalError):
            return  # Without a model there is no evidence for stopping.
        if evidence.has_converged:
            reason = (
                "every setting has been tried"
                if evidence.is_exhausted
                else f"the last {evidence.n_recent} added {evidence.recent_improvement:.1%} to the "
                f"hypervolume, and the models see {evidence.remaining_improvement:.1%} more"
            )
            _logger.info(f"Stopping after {n_finished} trials: {reason}.")
            study.stop()
