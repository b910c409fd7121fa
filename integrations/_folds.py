"""Fit and score a scikit-learn estimator on one fold.

Worker processes import this, so it imports neither Optuna nor PyTorch.
"""

import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from optuna_mobo._extras import requires

from ._timing import least_seconds

with requires("sklearn"):
    import cloudpickle
    import joblib
    import sklearn
    from joblib.externals import loky
    from sklearn.base import clone

    from ._sklearn_compat import count_rows, params_at_rows, split_rows, take_rows

Params = Mapping[str, Any]

_MAX_TIMED_ROWS = 1000  # in the batch whose prediction is timed; a guess
_THREAD_LIMIT_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def predict_time(estimator: Any, X: Any, y: Any = None) -> float:
    """Return the prediction time in seconds per row, on one thread."""
    n_rows = min(count_rows(X), _MAX_TIMED_ROWS)
    rows = take_rows(X, np.arange(n_rows))
    jobs = {key: n for key, n in estimator.get_params().items() if key.endswith("n_jobs")}
    predict = estimator.predict if hasattr(estimator, "predict") else estimator.transform
    estimator.set_params(**dict.fromkeys(jobs, 1))
    try:
        with joblib.parallel_config(backend="sequential"):
            return least_seconds([lambda: predict(rows)], repeats=3)[0] / n_rows
    finally:
        estimator.set_params(**jobs)


def model_size(estimator: Any, X: Any, y: Any = None) -> float:
    """Return the pickled size in bytes, by cloudpickle, as a pipeline may hold a lambda."""
    return len(cloudpickle.dumps(estimator))


class Fold(NamedTuple):
    """The result of one fold. Trials store it under these field names."""

    scores: list[float]  # empty if it failed
    fit_time: float
    score_time: float
    error: str | None = None


@dataclass(frozen=True)
class Folds:
    """A cross-validation: all that is needed to fit and score a setting on any fold."""

    estimator: Any
    X: Any
    y: Any
    splits: Sequence[tuple[Any, Any]]
    fit_params: Params
    scorers: Mapping[str, Callable[..., float]]
    score_params: Mapping[str, Params]  # by metric
    raises: bool  # whether a failed fit raises, instead of giving a Fold with an error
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
                fitted = time.perf_counter()
                scores = [self._score(name, estimator, testing, test) for name in self.scorers]
            except Exception:
                if self.raises:
                    raise
                return Fold([], time.perf_counter() - started, 0.0, traceback.format_exc())
        return Fold(scores, fitted - started, time.perf_counter() - fitted)

    def _score(self, name: str, estimator: Any, data: tuple[Any, Any], rows: Any) -> float:
        params = self._params_at(self.score_params[name], rows)
        score = call_xy(self.scorers[name], estimator, *data, **params)
        score = score.item() if getattr(score, "shape", None) == () else score
        if not isinstance(score, Real) or not np.isfinite(float(score)):
            raise ValueError(
                f"The metric {name!r} gave {score!r} on a fold. Each scorer must give one finite "
                "number; a fold that lacks a class may be why it does not."
            )
        return float(score)

    def _params_at(self, params: Params, rows: Any) -> Params:
        """Return ``params`` with any that has a value per row, such as weights, cut to ``rows``."""
        return params_at_rows(self.X, dict(params), rows)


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
def evaluator(folds: Folds, n_workers: int) -> Iterator[Callable[[Params, int], Fold]]:
    """Yield ``folds.evaluate`` for use by ``n_workers`` threads, each served by a process."""
    if n_workers == 1:
        yield folds.evaluate
        return
    env = dict.fromkeys(_THREAD_LIMIT_VARIABLES, str(max(1, joblib.cpu_count() // n_workers)))
    pool = loky.ProcessPoolExecutor(n_workers, initializer=_init_worker, initargs=(folds,), env=env)
    try:
        yield lambda params, index: pool.submit(_evaluate_in_worker, params, index).result()
    finally:
        pool.shutdown(kill_workers=True)


_worker_folds: list[Folds] = []  # in a worker, so that the data are sent only once


def _init_worker(folds: Folds) -> None:
    _worker_folds.append(folds)


def _evaluate_in_worker(params: Params, index: int) -> Fold:
    return _worker_folds[0].evaluate(params, index)
