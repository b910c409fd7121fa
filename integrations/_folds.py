"""Fit and score a scikit-learn estimator on one fold.

Worker processes import this, so it imports neither Optuna nor PyTorch.
"""

import copy
import inspect
import os
import signal
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from optuna_mobo._extras import requires

from ._timing import least_seconds

with requires("sklearn"):
    import cloudpickle
    import joblib
    import sklearn
    from joblib.externals import loky
    from joblib.parallel import get_active_backend
    from sklearn.base import clone

    from ._sklearn_compat import count_rows, params_at_rows, split_rows, take_rows

Params = Mapping[str, Any]

_MAX_TIMED_ROWS = 1000  # in the batch whose prediction is timed; a guess
_PREDICTING_METHODS = "predict", "transform", "predict_proba", "decision_function", "score_samples"


def predict_time(estimator: Any, X: Any, y: Any = None) -> float:
    """Return the prediction time in seconds per row, on one thread."""
    n_rows = min(count_rows(X), _MAX_TIMED_ROWS)
    rows = take_rows(X, np.arange(n_rows))
    with joblib.parallel_config(backend="sequential"):
        jobs = {k: 1 for k, n in estimator.get_params().items() if k.endswith("n_jobs") and n != 1}
        if jobs:
            # An estimator may refuse set_params once it is fitted, or forget its fit.
            with suppress(Exception):
                return (
                    _seconds_to_predict(copy.deepcopy(estimator).set_params(**jobs), rows) / n_rows
                )
        return _seconds_to_predict(estimator, rows) / n_rows


def _seconds_to_predict(estimator: Any, rows: Any) -> float:
    methods = [getattr(estimator, name) for name in _PREDICTING_METHODS if hasattr(estimator, name)]
    if not methods:
        raise TypeError(f"predict_time needs an estimator with one of {_PREDICTING_METHODS}.")
    predict = partial(methods[0], rows)
    if "thread_count" in inspect.signature(methods[0]).parameters:  # CatBoost has its own threads.
        predict = partial(predict, thread_count=1)
    return least_seconds([predict], repeats=3)[0]


def model_size(estimator: Any, X: Any, y: Any = None) -> float:
    """Return the pickled size in bytes, by cloudpickle, as a pipeline may hold a lambda."""
    return len(cloudpickle.dumps(estimator))


def fit_time(estimator: Any, X: Any, y: Any = None) -> float:
    """Stand for the fit's seconds among the scorers. Whoever fitted the estimator supplies them."""
    raise TypeError("A fitted estimator does not show how long its fit took.")


COSTS = {"predict_time": predict_time, "model_size": model_size, "fit_time": fit_time}


def is_cost(scorer: Any) -> bool:
    return any(scorer is cost for cost in COSTS.values())


@dataclass
class Fold:
    """The result of one fold. Its scores lack a metric if the fit or the scorer failed."""

    scores: dict[str, float]
    fit_time: float
    score_time: float = 0.0
    error: str | None = None  # the traceback of a failed fit
    scoring_error: str | None = None  # that of a failed scorer
    train_scores: dict[str, float] | None = None  # None unless they were asked for
    names: dict[str, list[str]] = field(
        default_factory=dict
    )  # of the metrics that each scorer gave


@dataclass(frozen=True)
class Folds:
    """A cross-validation: all that is needed to fit and score a setting on any fold."""

    estimator: Any
    X: Any
    y: Any
    splits: Sequence[tuple[Any, Any]]
    fit_params: Params
    scorers: Mapping[str, Callable[..., Any]]
    score_params: Mapping[str, Params]  # by scorer
    raises: bool  # whether a failed fit or scorer raises, instead of giving a Fold with an error
    scores_training_rows: bool
    config: Params = field(default_factory=sklearn.get_config)

    def evaluate(self, params: Params, index: int) -> Fold:
        """Fit the estimator with ``params`` on the fold ``index``, and return its scores."""
        train, test = self.splits[index]
        with sklearn.config_context(**self.config):
            estimator, started = clone_with(self.estimator, params), time.perf_counter()
            training, testing = (
                split_rows(estimator, self.X, self.y, rows, train) for rows in (train, test)
            )
            try:
                call_xy(estimator.fit, *training, **self._params_at(self.fit_params, train))
            except Exception:
                if self.raises:
                    raise
                return Fold({}, time.perf_counter() - started, error=traceback.format_exc())
            fold = Fold({}, time.perf_counter() - started)
            for name in self.scorers:
                if scores := self._scores(name, estimator, testing, test, fold):
                    fold.scores |= scores
                    fold.names[name] = list(scores)
            fold.score_time = time.perf_counter() - started - fold.fit_time
            if self.scores_training_rows:
                fold.train_scores = {}
                for name, scorer in self.scorers.items():
                    if not is_cost(scorer):
                        fold.train_scores |= self._scores(name, estimator, training, train, fold)
                    elif name in fold.scores:
                        fold.train_scores[name] = fold.scores[name]
        return fold

    def _scores(
        self, name: str, estimator: Any, data: tuple[Any, Any], rows: Any, fold: Fold
    ) -> dict[str, float]:
        """Return one scorer's metrics. If it fails, there are none, and ``fold`` gets the error."""
        if (scorer := self.scorers[name]) is fit_time:
            return {name: fold.fit_time}
        params = self._params_at(self.score_params[name], rows)
        try:
            result = call_xy(scorer, estimator, *data, **params)
        except Exception:
            if self.raises:
                raise
            fold.scoring_error = traceback.format_exc()
            return {}
        return named_scores(name, result)

    def _params_at(self, params: Params, rows: Any) -> Params:
        """Return ``params`` with any that has a value per row, such as weights, cut to ``rows``."""
        return params_at_rows(self.X, dict(params), rows)


def named_scores(name: str, result: Any) -> dict[str, float]:
    """Return what the scorer ``name`` gave, a number or a dict of them, as floats by metric."""
    scores = {}
    for metric, score in (result if isinstance(result, Mapping) else {name: result}).items():
        if hasattr(score, "item") and np.prod(getattr(score, "shape", ())) == 1:
            score = score.item()
        if not isinstance(score, Real):
            raise ValueError(f"scoring must return a number, but {metric!r} gave {score!r}.")
        scores[str(metric)] = float(score)
    return scores


def clone_with(estimator: Any, params: Params) -> Any:
    """Return a clone of ``estimator`` with ``params``.

    Those are cloned too: they may be estimators, and the user's own must never be fitted.
    """
    return clone(estimator).set_params(**clone(dict(params), safe=False))


def call_xy(function: Callable[..., Any], /, *args: Any, **params: Any) -> Any:
    """Return ``function(..., X, y)``, leaving out a ``y`` of ``None``.

    An unsupervised estimator may not take that argument at all.
    """
    return function(*(args[:-1] if args[-1] is None else args), **params)


@contextmanager
def evaluator(
    folds: Folds, n_workers: int, check: Callable[[], None]
) -> Iterator[Callable[[Params, int], Fold]]:
    """Yield ``folds.evaluate`` for use by ``n_workers`` threads, each served by a process.

    A thread that waits for its process calls ``check`` now and then, which may raise to give up.
    As in joblib, the threads do the work themselves where its active backend uses threads.
    """
    backend, _ = get_active_backend()
    if n_workers == 1 or getattr(backend, "uses_threads", False):
        yield folds.evaluate
        return
    # Unpickling another library's warning would import that library.
    filters = [f for f in warnings.filters if f[2].__module__.startswith(("builtins", "sklearn."))]
    pool = loky.ProcessPoolExecutor(
        n_workers,
        initializer=_init_worker,
        initargs=(folds, filters),
        env=_thread_limits(backend, n_workers),
    )

    def evaluate(params: Params, index: int) -> Fold:
        future = pool.submit(_evaluate_in_worker, params, index)
        while not wait([future], timeout=0.1).done:
            check()
        return future.result()

    try:
        yield evaluate
    finally:
        pool.shutdown(kill_workers=True)


def _thread_limits(backend: Any, n_workers: int) -> dict[str, str]:
    """Return a worker's thread limits as joblib does: the user's, or a share of the cores."""
    share = max(1, joblib.cpu_count() // n_workers)
    return {
        name: str(backend.inner_max_num_threads or os.environ.get(name, share))
        for name in backend.MAX_NUM_THREADS_VARS
    }


_worker_folds: list[Folds] = []  # in a worker, so that the data are sent only once


def _init_worker(folds: Folds, warning_filters: list[Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C, the search ends its workers itself.
    warnings.resetwarnings()
    warnings.filters = warning_filters
    _worker_folds.append(folds)


def _evaluate_in_worker(params: Params, index: int) -> Fold:
    return _worker_folds[0].evaluate(params, index)
