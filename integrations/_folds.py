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
    from sklearn.utils import _safe_indexing
    from sklearn.utils.metaestimators import _safe_split
    from sklearn.utils.validation import _check_method_params, _num_samples

Params = Mapping[str, Any]

_TIMED_ROWS, _TIMINGS = 1000, 3
_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def predict_time(estimator: Any, X: Any, y: Any = None) -> float:
    """Seconds a row, on one thread."""
    n_rows = min(_num_samples(X), _TIMED_ROWS)
    rows = _safe_indexing(X, np.arange(n_rows))
    jobs = {key: n for key, n in estimator.get_params().items() if key.endswith("n_jobs")}
    predict = estimator.predict if hasattr(estimator, "predict") else estimator.transform
    estimator.set_params(**dict.fromkeys(jobs, 1))
    try:
        with joblib.parallel_config(backend="sequential"):
            return least_seconds([lambda: predict(rows)], _TIMINGS)[0] / n_rows
    finally:
        estimator.set_params(**jobs)


def model_size(estimator: Any, X: Any, y: Any = None) -> float:
    """Pickled bytes. Plain pickle would refuse a pipeline that holds a lambda."""
    return len(cloudpickle.dumps(estimator))


class Fold(NamedTuple):
    scores: list[float]  # none if it failed
    fit_time: float
    score_time: float
    error: str | None = None


@dataclass(frozen=True)
class Folds:
    estimator: Any
    X: Any
    y: Any
    splits: Sequence[tuple[Any, Any]]
    fit_params: Params
    scorers: Mapping[str, Callable[..., float]]
    score_params: Mapping[str, Params]  # by metric
    raises: bool  # if not, an error is returned
    config: Params = field(default_factory=sklearn.get_config)

    def evaluate(self, params: Params, index: int) -> Fold:
        train, test = self.splits[index]
        with sklearn.config_context(**self.config):
            estimator, started = configured(self.estimator, params), time.perf_counter()
            training, testing = (
                _safe_split(estimator, self.X, self.y, rows, train) for rows in (train, test)
            )
            try:
                call(estimator.fit, *training, **self._at(self.fit_params, train))
                fitted = time.perf_counter()
                scores = [self._score(name, estimator, testing, test) for name in self.scorers]
            except Exception:
                if self.raises:
                    raise
                return Fold([], time.perf_counter() - started, 0.0, traceback.format_exc())
        return Fold(scores, fitted - started, time.perf_counter() - fitted)

    def _score(self, name: str, estimator: Any, data: tuple[Any, Any], rows: Any) -> float:
        params = self._at(self.score_params[name], rows)
        score = call(self.scorers[name], estimator, *data, **params)
        score = score.item() if getattr(score, "shape", None) == () else score
        if not isinstance(score, Real) or not np.isfinite(float(score)):
            raise ValueError(
                f"The metric {name!r} gave {score!r} on a fold. Each scorer must give one finite "
                "number; a fold that lacks a class may be why it does not."
            )
        return float(score)

    def _at(self, params: Params, rows: Any) -> Params:
        return _check_method_params(self.X, dict(params), rows)


def configured(estimator: Any, params: Params) -> Any:
    """Parameters may be estimators too, and the user's own must never be fitted."""
    return clone(estimator).set_params(**clone(dict(params), safe=False))


def call(function: Callable[..., Any], /, *args: Any, **params: Any) -> Any:
    """The last of ``args`` is ``y``, which an unsupervised estimator may not take at all."""
    return function(*(args[:-1] if args[-1] is None else args), **params)


@contextmanager
def evaluator(folds: Folds, n_workers: int) -> Iterator[Callable[[Params, int], Fold]]:
    """``folds.evaluate`` for that many threads at once, each served by a process."""
    if n_workers == 1:
        yield folds.evaluate
        return
    threads = dict.fromkeys(_THREAD_LIMITS, str(max(1, joblib.cpu_count() // n_workers)))
    pool = loky.ProcessPoolExecutor(n_workers, initializer=_keep, initargs=(folds,), env=threads)
    try:
        yield lambda params, index: pool.submit(_evaluate_kept, params, index).result()
    finally:
        pool.shutdown(kill_workers=True)


_kept: list[Folds] = []  # in a worker, so that the data are sent only once


def _keep(folds: Folds) -> None:
    _kept.append(folds)


def _evaluate_kept(params: Params, index: int) -> Fold:
    return _kept[0].evaluate(params, index)
