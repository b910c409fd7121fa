"""``ParetoSearchCV``: its arguments, scikit-learn's protocols, and the order of a fit."""

import time
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, Self

import joblib
import numpy as np
import sklearn
from optuna import Study
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state, indexable
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

from optuna_mobo import QPOTSSampler, _arguments
from optuna_mobo._errors import warn
from optuna_mobo._inspection.within import read_limits

from .._folds import Folds, Params, call_xy, clone_with
from .._sklearn_compat import BaseSearchCV
from ._metrics import Metric, is_multimetric, read_metrics, signs_of
from ._results import Results
from ._space import Space
from ._study import open_study
from ._tuning import logging_for, tune

_DEFAULT_N_TRIALS = 50  # by hand; the class's docstring promises it


class ParetoSearchCV(BaseSearchCV):
    """Search an estimator's parameters for the best trade-offs between several metrics.

    It is used as ``RandomizedSearchCV`` is. The first trial is the estimator as given, as far as
    the space allows, and poor settings are dropped before their last fold. Ctrl-C ends the search
    early, and keeps what has finished.

    Args:
        estimator: Any estimator or pipeline.
        param_distributions: A dict from names to lists of any objects, Optuna's distributions, or
            SciPy's ``uniform``, ``loguniform`` and ``randint``. A list of such dicts is a choice
            between families.
        scoring: One metric, a list, or a dict with names. A metric is one of scikit-learn's names
            or scorers, which are maximised, or a cost, which is minimised: ``"predict_time"`` in
            seconds a row, or ``"model_size"`` in pickled bytes.
        n_trials: The settings to try in each call of ``fit``. By default 50, or as many as
            ``timeout`` allows. The search also ends once it has tried them all.
        timeout: Seconds after which no trial starts. The search then seeks the best front for the
            time, which no ``random_state`` can repeat.
        cv: As in ``RandomizedSearchCV``.
        refit: Which setting to fit on all rows: ``True`` for the front's knee, a metric's name for
            its best, or ``False`` for none. A function is given the complete rows of
            ``cv_results_``, and returns the index of one.
        within: The worst acceptable value of some metrics, such as ``{"model_size": 1e6}``. If no
            setting meets them, the nearest is chosen, with a warning.
        study: An Optuna study to keep the trials in, to resume or share a search. It maximises
            scores and minimises costs. Its sampler is used, unless that is Optuna's default.
        n_jobs: How many settings are tried at once, each in a process. -1 is one for each core.
        error_score: The score of a failed fit, or ``"raise"``. Such a setting is never chosen.
        random_state: Seeds the choice of settings.
        verbose: 1 shows a progress bar, and 2 logs every trial too.

    Attributes:
        front_: A DataFrame of the best trade-offs, indexed by their rows in ``cv_results_``.
        cv_results_: scikit-learn's columns, and each setting's ``state`` (complete, dropped or
            failed), ``n_folds`` and ``trial_number``. A dropped setting's means are NaN.
        best_score_: The chosen setting's mean in the metric that ``refit`` names, or in the first.
        study_: The Optuna study.
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        scoring: Any,
        n_trials: int | None = None,
        timeout: float | None = None,
        cv: Any = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        within: Mapping[Any, float] | None = None,
        study: Study | None = None,
        n_jobs: int | None = None,
        error_score: float | str = np.nan,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.param_distributions = param_distributions
        self.scoring = scoring
        self.n_trials = n_trials
        self.timeout = timeout
        self.cv = cv
        self.refit = refit
        self.within = within
        self.study = study
        self.n_jobs = n_jobs
        self.error_score = error_score
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, choose and refit. ``params`` may hold ``groups`` or ``sample_weight``, say."""
        self._check_arguments()
        space, metrics = Space(self.param_distributions), self._metrics()
        limits = read_limits(self.within, [m.name for m in metrics], signs_of(metrics))
        refit_metric = self._refit_metric(metrics)
        folds = self._folds(X, y, params, metrics)
        results = self._search(space, metrics, folds)

        self.n_splits_, self.multimetric_ = len(folds.splits), is_multimetric(self.scoring)
        scorers = {metric.name: metric.scorer for metric in metrics if not metric.is_cost}
        self.scorer_ = scorers if self.multimetric_ else scorers.get(metrics[0].name)
        self.cv_results_, self.front_ = results.table(self.error_score), results.front()
        if callable(self.refit):
            self.best_index_ = results.chosen_by(self.refit, self.cv_results_)
        else:
            self.best_index_ = results.choose(refit_metric, limits)
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        means = self.cv_results_[f"mean_test_{metrics[refit_metric or 0].key}"]
        self.best_score_ = float(means[self.best_index_])
        for stale in "best_estimator_", "refit_time_", "feature_names_in_":
            self.__dict__.pop(stale, None)
        if self.refit:
            self._refit(folds)
        return self

    def score(self, X: Any, y: Any = None, **params: Any) -> float:
        """Return the chosen model's value of the metric that ``refit`` names, or of the first."""
        check_is_fitted(self)
        if not self.refit:
            raise AttributeError("score needs a model, and this search has refit=False.")
        metrics = self._metrics()
        index = self._refit_metric(metrics) or 0
        if _is_routing():
            params = process_routing(self, "score", **params)[f"scorer_{index}"]["score"]
        return call_xy(metrics[index].scorer, self.best_estimator_, X, y, **params)

    def get_metadata_routing(self) -> MetadataRouter:
        router, metrics = MetadataRouter(owner=type(self).__name__), self._metrics()
        router.add(estimator=self.estimator, method_mapping=_from_fit_to("fit"))
        router.add(splitter=self.cv, method_mapping=_from_fit_to("split"))
        for index, metric in enumerate(metrics):
            mapping = _from_fit_to("score")
            if index == (self._refit_metric(metrics) or 0):
                mapping.add(caller="score", callee="score")
            router.add(**{f"scorer_{index}": metric.scorer}, method_mapping=mapping)
        return router

    def _check_arguments(self) -> None:
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise TypeError(f"estimator must be an object that has fit, not {self.estimator!r}.")
        if self.n_trials is not None:
            _arguments.whole_number("n_trials", self.n_trials, 0)
        if self.timeout is not None:
            _arguments.number("timeout", self.timeout, 0, np.inf)
        if not isinstance(self.n_jobs, Integral | None) or self.n_jobs == 0:
            raise ValueError(f"n_jobs must be None or a whole number but 0, not {self.n_jobs!r}.")
        if not isinstance(self.error_score, Real) and self.error_score != "raise":
            raise ValueError(f'error_score must be a number or "raise", not {self.error_score!r}.')
        if not isinstance(self.study, Study | None):
            raise TypeError(f"study must come from optuna.create_study, not be {self.study!r}.")
        if self.within and callable(self.refit):
            raise ValueError("within has no effect when refit is a function. Leave one out.")
        if not isinstance(self.verbose, Integral):
            raise TypeError(f"verbose must be 0, 1 or 2, not {self.verbose!r}.")

    def _metrics(self) -> list[Metric]:
        return read_metrics(self.scoring, self.estimator)

    def _refit_metric(self, metrics: list[Metric]) -> int | None:
        """Return the position of the metric that ``refit`` names, or ``None`` if it names none."""
        if isinstance(self.refit, bool | np.bool_) or callable(self.refit):
            return None
        if self.refit not in (names := [metric.name for metric in metrics]):
            raise ValueError(
                f"refit must be True, False, a function or one of {names}, not {self.refit!r}."
            )
        return names.index(self.refit)

    def _folds(self, X: Any, y: Any, params: Params, metrics: list[Metric]) -> Folds:
        """Return the cross-validation, with ``params`` routed to splitter, fit and scorers."""
        X, y = indexable(X, y)
        if _is_routing():
            routed = process_routing(self, "fit", **params)
            to_fit, to_split = routed["estimator"]["fit"], routed["splitter"]["split"]
            to_score = {m.name: routed[f"scorer_{n}"]["score"] for n, m in enumerate(metrics)}
        else:
            to_fit = dict(params)
            to_split = {"groups": to_fit.pop("groups", None)}
            to_score = {m.name: _weight_params(m, params.get("sample_weight")) for m in metrics}
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        if not (splits := list(splitter.split(X, y, **to_split))):
            raise ValueError("cv gave no folds. A generator can be used only once: pass a list.")
        scorers = {metric.name: metric.scorer for metric in metrics}
        raises = self.error_score == "raise"
        return Folds(self.estimator, X, y, splits, dict(to_fit), scorers, to_score, raises)

    def _search(self, space: Space, metrics: list[Metric], folds: Folds) -> Results:
        """Run the trials and return their results. Ctrl-C keeps those that are complete."""
        sampler = QPOTSSampler(
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            cost=None if self.timeout is None else "duration",
            warn_independent_sampling=False,
        )
        is_unlimited = self.n_trials is None and self.timeout is None
        n_trials = _DEFAULT_N_TRIALS if is_unlimited else self.n_trials
        n_workers, interrupt = joblib.effective_n_jobs(self.n_jobs), None
        with logging_for(self.verbose):
            self.study_ = open_study(self.study, sampler, metrics, space, folds)
            try:
                tune(self.study_, space, folds, n_trials, self.timeout, n_workers, self.verbose)
            except KeyboardInterrupt as error:
                interrupt = error
        results = Results(self.study_, space, metrics, len(folds.splits))
        if interrupt and not len(results.complete):
            raise interrupt
        if interrupt:
            warn(f"Interrupted. Choosing among the {len(results.complete)} complete settings.")
        results.report_failures()
        return results

    def _refit(self, folds: Folds) -> None:
        estimator, started = clone_with(self.estimator, self.best_params_), time.perf_counter()
        call_xy(estimator.fit, folds.X, folds.y, **folds.fit_params)
        self.best_estimator_, self.refit_time_ = estimator, time.perf_counter() - started
        if hasattr(estimator, "feature_names_in_"):
            self.feature_names_in_ = estimator.feature_names_in_

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "best_estimator_" if self.refit else "cv_results_")


def _is_routing() -> bool:
    return sklearn.get_config()["enable_metadata_routing"]


def _from_fit_to(callee: str) -> MethodMapping:
    return MethodMapping().add(caller="fit", callee=callee)


def _weight_params(metric: Metric, weights: Any) -> Params:
    """Return the keywords that pass ``weights`` to a metric, if it takes them."""
    if weights is None or metric.is_cost:
        return {}
    if not metric.takes_weights:
        warn(f"The metric {metric.name!r} takes no sample_weight, so it counts all rows alike.")
        return {}
    return {"sample_weight": weights}
