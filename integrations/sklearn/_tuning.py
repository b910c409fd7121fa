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

_FOLDS = "folds"
_LONGEST_ERROR = 4000  # characters
_HOPELESS = 30  # failures without one success


class _FitFailed(Exception):
    pass


def folds_of(trial: FrozenTrial) -> list[Fold]:
    """There are none unless a search ran the trial to its end, or to a drop or a failure."""
    stored = trial.user_attrs.get(_FOLDS, []) if trial.state.is_finished() else []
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
    def is_over() -> bool:
        trials = [trial for trial in study.get_trials(deepcopy=False) if folds_of(trial)]
        if len(trials) >= _HOPELESS and all(trial.state == TrialState.FAIL for trial in trials):
            return True
        return len({frozenset(trial.params.items()) for trial in trials}) >= space.size

    if is_over():
        return
    given = space.nearest(folds.estimator.get_params())
    if given and not study.get_trials(deepcopy=False):
        study.enqueue_trial(given, skip_if_exists=True)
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
    """Folds are steps, and the curves are the means so far."""
    done: list[Fold] = []
    ending: Exception | None = None
    while len(done) < n_folds and ending is None:
        fold = evaluate(params, len(done))
        done.append(fold._replace(error=fold.error and fold.error[-_LONGEST_ERROR:]))
        if fold.error:
            ending = _FitFailed(fold.error)
            continue
        means = np.mean([each.scores for each in done], axis=0).tolist()
        report(trial, means, len(done), n_folds)
        ending = optuna.TrialPruned() if should_prune(trial) else None
    trial.set_user_attr(_FOLDS, [fold._asdict() for fold in done])
    if ending is not None:
        raise ending
    return means


@contextmanager
def logging_for(verbose: Any) -> Iterator[None]:
    """Optuna logs every trial, and a scikit-learn search is silent unless it is asked."""
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(before if verbose > 1 else max(before, optuna.logging.ERROR))
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)
