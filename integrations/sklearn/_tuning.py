"""Run a search's trials. Each stores its folds, so the study is all that a search needs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import optuna
from optuna import Study, Trial
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo import report, should_prune

from .._folds import Fold, Folds, Params, evaluator
from ._space import Space

_FOLDS_KEY = "folds"
_MAX_TRACEBACK_LENGTH = 4000  # characters that a trial stores; a guess
_MAX_FAILURES_WITHOUT_SUCCESS = 30  # trials, after which the search gives up; a guess


class _FitFailed(Exception):
    """Fails one trial, and lets the search go on."""


def folds_of(trial: FrozenTrial) -> list[Fold]:
    """Return the folds that a search stored in a finished trial, and none for any other."""
    stored = trial.user_attrs.get(_FOLDS_KEY, []) if trial.state.is_finished() else []
    return [Fold(**fold) for fold in stored]


def tune(
    study: Study,
    space: Space,
    folds: Folds,
    n_trials: int | None,
    timeout: float | None,
    n_workers: int,
    verbose: int,
) -> None:
    """Run trials until a limit is reached, every setting is tried, or too many have failed."""

    def is_over() -> bool:
        trials = [trial for trial in study.get_trials(deepcopy=False) if folds_of(trial)]
        all_failed = all(trial.state == TrialState.FAIL for trial in trials)
        if all_failed and len(trials) >= _MAX_FAILURES_WITHOUT_SUCCESS:
            return True
        return len({frozenset(trial.params.items()) for trial in trials}) >= space.size

    if is_over():
        return
    as_given = space.nearest(folds.estimator.get_params())
    if as_given and not study.get_trials(deepcopy=False):
        study.enqueue_trial(as_given, skip_if_exists=True)
    n_workers = int(min(n_workers, n_trials or n_workers, space.size))
    with evaluator(folds, n_workers) as evaluate:
        study.optimize(
            lambda trial: _objective(trial, space.suggest(trial), evaluate, len(folds.splits)),
            n_trials=n_trials,
            timeout=timeout,
            n_jobs=n_workers,
            catch=_FitFailed,
            callbacks=[lambda study, trial: study.stop() if is_over() else None],
            show_progress_bar=verbose > 0,
        )


def _objective(
    trial: Trial, params: Params, evaluate: Callable[[Params, int], Fold], n_folds: int
) -> list[float]:
    """Return a setting's mean scores, reporting the means so far after each fold.

    The folds are stored in the trial even if it is pruned or a fit fails.
    """
    done: list[Fold] = []
    stop: Exception | None = None
    while len(done) < n_folds and stop is None:
        fold = evaluate(params, len(done))
        done.append(fold._replace(error=fold.error and fold.error[-_MAX_TRACEBACK_LENGTH:]))
        if fold.error:
            stop = _FitFailed(fold.error)
            break
        means = np.mean([result.scores for result in done], axis=0).tolist()
        report(trial, means, len(done), n_folds)
        stop = optuna.TrialPruned() if should_prune(trial) else None
    trial.set_user_attr(_FOLDS_KEY, [fold._asdict() for fold in done])
    if stop is not None:
        raise stop
    return means


@contextmanager
def logging_for(verbose: Any) -> Iterator[None]:
    """Silence Optuna's log of trials unless ``verbose`` asks for it, as scikit-learn does."""
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(before if verbose > 1 else max(before, optuna.logging.ERROR))
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)
