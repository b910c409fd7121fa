"""``ParetoSearchCV``: its arguments, scikit-learn's protocols, and the order of a fit."""

import time
from collections.abc import Callable, Mapping, Sequence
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

from .._folds import Folds, Params, call_xy, clone_with, fit_time, is_cost, named_scores
from .._sklearn_compat import BaseSearchCV, has_callbacks, takes_weights
from ._interrupts import Interrupts
from ._metrics import Metrics, Scorers, is_collection, read_scorers
from ._results import Results
from ._space import Space
from ._study import open_study, stored_metric_names
from ._tuning import Budget, KnownFolds, Tuner, find_metric_names, logging_for

_DEFAULT_N_TRIALS = 50  # by hand; the class's docstring promises it


class ParetoSearchCV(BaseSearchCV):
    """Search an estimator's parameters for the best trade-offs between several metrics.

    It is used as ``RandomizedSearchCV`` is. The first trial is the estimator as given, as far as
    the space allows, and poor settings are dropped before their last fold. Ctrl-C ends the search
    early, and keeps what has finished.

    Args:
        estimator: Any estimator or pipeline.
        param_distributions: A dict from names to lists of any objects, distributions of SciPy's or
            Optuna's, or anything with ``rvs``. A list of such dicts is a choice between families.
        scoring: One scorer, a list, or a dict with names. Scikit-learn's names and scorers are
            maximised, and a function may return a dict of them. Costs are minimised:
            ``"predict_time"`` in seconds a row, ``"fit_time"`` in seconds, and ``"model_size"`` in
            pickled bytes. ``None`` is the estimator's ``score``.
        objectives: The names of the metrics to optimise. The others are only recorded. ``None`` is
            all of them.
        n_trials: The settings to try in each call of ``fit``. By default 50, or as many as
            ``timeout`` allows. The search also ends once it has tried them all.
        n_iter: Another name for ``n_trials``.
        timeout: Seconds after which no trial starts. The search then seeks the best front for the
            time, which no ``random_state`` can repeat.
        cv: As in ``RandomizedSearchCV``.
        refit: Which setting to fit on all rows: ``True`` for the front's knee, a metric's name for
            its best, or ``False`` for none. A function is given the complete rows of
            ``cv_results_``, and returns the index of one.
        within: The worst acceptable value of some metrics, such as ``{"model_size": 1e6}``. They
            limit the final choice, and do not steer the search. If no setting meets them, the
            nearest is chosen, with a warning.
        study: An Optuna study to keep the trials in, to resume or share a search. It maximises
            scores and minimises costs. Its sampler is used, unless that is Optuna's default.
        n_jobs: How many settings are tried at once, each in a process. -1 is one for each core.
        error_score: The score of a failed fit, or ``"raise"``. Such a setting is chosen only
            if every setting has a failed fit.
        random_state: Seeds the choice of settings.
        verbose: 1 shows a progress bar, and 2 logs every trial too.
        return_train_score: Whether ``cv_results_`` also has the scores on the training rows.
        pre_dispatch: Has no effect, since no setting is dispatched before a worker is free.

    Attributes:
        front_: A DataFrame of the best trade-offs, indexed by their rows in ``cv_results_``.
        cv_results_: scikit-learn's columns, and each setting's ``state`` (complete, dropped or
            failed), ``n_folds`` and ``trial_number``. A dropped setting's means are NaN.
        best_score_: The chosen setting's mean in the metric that ``refit`` names, or else in the
            first objective.
        study_: The Optuna study.
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        scoring: Any = None,
        objectives: Sequence[str] | None = None,
        n_trials: int | None = None,
        n_iter: int | None = None,
        timeout: float | None = None,
        cv: Any = None,
        refit: bool | str | Callable[[dict[str, Any]], int] = True,
        within: Mapping[Any, float] | None = None,
        study: Study | None = None,
        n_jobs: int | None = None,
        error_score: float | str = np.nan,
        random_state: Any = None,
        verbose: int = 0,
        return_train_score: bool = False,
        pre_dispatch: int | str = "2*n_jobs",
    ) -> None:
        self.estimator = estimator
        self.param_distributions = param_distributions
        self.scoring = scoring
        self.objectives = objectives
        self.n_trials = n_trials
        self.n_iter = n_iter
        self.timeout = timeout
        self.cv = cv
        self.refit = refit
        self.within = within
        self.study = study
        self.n_jobs = n_jobs
        self.error_score = error_score
        self.random_state = random_state
        self.verbose = verbose
        self.return_train_score = return_train_score
        self.pre_dispatch = pre_dispatch

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore a pickle, with defaults for the arguments that its release did not have."""
        super().__setstate__(vars(ParetoSearchCV(None, None)) | state)

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, choose and refit. ``params`` may hold ``groups`` or ``sample_weight``, say."""
        self._check_arguments()
        space, scorers = Space(self.param_distributions, self.study), self._scorers()
        folds, budget, interrupts = self._folds(X, y, params, scorers), self._budget(), Interrupts()
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        with logging_for(self.verbose):
            metrics, known = self._metrics(space, folds, budget, seed)
            self.study_ = open_study(self.study, self._sampler(seed), metrics, space, folds)
            limits = read_limits(self.within, metrics.names, metrics.signs)
            refit_metric = self._refit_metric(metrics)
            with interrupts.held():
                tuner = Tuner(self.study_, space, folds, metrics, budget, known, interrupts)
                tuner.run(joblib.effective_n_jobs(self.n_jobs), self.verbose > 0)
        results = Results(self.study_, space, metrics, len(folds.splits))
        if interrupts.requested:
            if not len(results.candidates):
                raise KeyboardInterrupt
            warn(f"Interrupted. Choosing among the {len(results.candidates)} complete settings.")
        results.report_problems()

        for stale in "best_estimator_", "refit_time_", "feature_names_in_":
            self.__dict__.pop(stale, None)
        self.n_splits_, self.multimetric_ = len(folds.splits), metrics.are_several
        scores = {name: scorer for name, scorer in scorers.items() if not is_cost(scorer)}
        self.scorer_ = scores if is_collection(self.scoring) else next(iter(scores.values()), None)
        self.cv_results_ = results.table(self.error_score, self.return_train_score)
        self.front_ = results.front()
        if callable(self.refit):
            self.best_index_ = results.chosen_by(self.refit, self.cv_results_)
        else:
            self.best_index_ = results.choose(refit_metric, limits)
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        main = metrics.objectives[0] if refit_metric is None else refit_metric
        self._main_metric = metrics.names[main]
        self.best_score_ = self.cv_results_[f"mean_test_{metrics.key(main)}"][self.best_index_]
        if self.refit:
            self._refit(folds)
        return self

    def score(self, X: Any, y: Any = None, **params: Any) -> float:
        """Return the chosen model's value of the metric that ``best_score_`` is in."""
        if not self.refit:
            raise AttributeError("score needs a model, and this search has refit=False.")
        check_is_fitted(self)
        scorers, metric = self._scorers(), self._scored_metric()
        routed = process_routing(self, "score", **params) if _is_routing() else None
        scores: dict[str, float] = {}
        for index, (name, scorer) in enumerate(scorers.items()):
            if name == metric and scorer is fit_time:
                return self.refit_time_
            if name == metric or (metric not in scorers and not is_cost(scorer)):
                given = params if routed is None else routed[f"scorer_{index}"]["score"]
                scores |= named_scores(name, call_xy(scorer, self.best_estimator_, X, y, **given))
        return scores[metric]

    def get_metadata_routing(self) -> MetadataRouter:
        router = MetadataRouter(owner=type(self).__name__)
        router.add(estimator=self.estimator, method_mapping=_from_fit_to("fit"))
        router.add(splitter=self.cv, method_mapping=_from_fit_to("split"))
        scorers, metric = self._scorers(), self._scored_metric()
        for index, (name, scorer) in enumerate(scorers.items()):
            mapping = _from_fit_to("score")
            if name == metric or metric not in scorers:
                mapping.add(caller="score", callee="score")
            router.add(**{f"scorer_{index}": scorer}, method_mapping=mapping)
        return router

    def _check_arguments(self) -> None:
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise TypeError(f"estimator must be an object that has fit, not {self.estimator!r}.")
        for name in "n_trials", "n_iter":
            if getattr(self, name) is not None:
                _arguments.whole_number(name, getattr(self, name), 0)
        if len({self.n_trials, self.n_iter} - {None}) > 1:
            raise ValueError(
                f"n_iter is another name for n_trials, but they are {self.n_iter} and "
                f"{self.n_trials}. Give only one."
            )
        _arguments.flag("return_train_score", self.return_train_score)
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
        if not isinstance(self.verbose, Integral | np.bool_):
            raise TypeError(f"verbose must be 0, 1 or 2, not {self.verbose!r}.")
        if has_callbacks(self):
            raise ValueError(
                "Unlike RandomizedSearchCV, ParetoSearchCV calls no callbacks of its own. Use "
                "verbose=1 for a progress bar, or call set_callbacks on the estimator."
            )

    def _scorers(self) -> Scorers:
        return read_scorers(self.scoring, self.estimator)

    def _budget(self) -> Budget:
        n_trials = self.n_iter if self.n_trials is None else self.n_trials
        is_unlimited = n_trials is None and self.timeout is None
        return Budget(_DEFAULT_N_TRIALS if is_unlimited else n_trials, self.timeout)

    def _sampler(self, seed: int) -> QPOTSSampler:
        cost: Any = None if self.timeout is None else "duration"
        return QPOTSSampler(seed=seed, cost=cost, warn_independent_sampling=False)

    def _metrics(
        self, space: Space, folds: Folds, budget: Budget, seed: int
    ) -> tuple[Metrics, KnownFolds]:
        """Return the metrics, and any folds that were fitted to learn their names."""
        known: KnownFolds = {}
        if (names := stored_metric_names(self.study, folds.scorers)) is None:
            names, known = find_metric_names(space, folds, self._sampler(seed), budget)
        return Metrics.of(self.scoring, folds.scorers, names, self.objectives), known

    def _refit_metric(self, metrics: Metrics) -> int | None:
        """Return the position of the metric that ``refit`` names, or ``None`` if it names none."""
        if isinstance(self.refit, bool | np.bool_) or callable(self.refit):
            return None
        if isinstance(self.refit, str) and not metrics.are_several:  # as in scikit-learn
            return 0
        if self.refit not in metrics.names:
            raise ValueError(
                f"refit must be True, False, a function or one of {metrics.names}, not "
                f"{self.refit!r}."
            )
        return metrics.names.index(self.refit)

    def _scored_metric(self) -> str:
        """Return the name of the metric that ``score`` gives. Before a fit, it is a scorer's."""
        if hasattr(self, "_main_metric"):
            return self._main_metric
        scorers = self._scorers()
        named = [self.refit, *np.atleast_1d(self.objectives or []).tolist(), *scorers]
        return next(name for name in named if isinstance(name, str) and name in scorers)

    def _folds(self, X: Any, y: Any, params: Params, scorers: Scorers) -> Folds:
        """Return the cross-validation, with ``params`` routed to splitter, fit and scorers."""
        X, y = indexable(X, y)
        if _is_routing():
            routed = process_routing(self, "fit", **params)
            to_fit, to_split = routed["estimator"]["fit"], routed["splitter"]["split"]
            to_score = {name: routed[f"scorer_{n}"]["score"] for n, name in enumerate(scorers)}
        else:
            to_fit, weights = dict(params), params.get("sample_weight")
            to_split = {"groups": to_fit.pop("groups", None)}
            to_score = {name: _weight_params(name, s, weights) for name, s in scorers.items()}
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = [(np.asarray(a), np.asarray(b)) for a, b in splitter.split(X, y, **to_split)]
        if not splits:
            raise ValueError("cv gave no folds. A generator can be used only once: pass a list.")
        return Folds(
            self.estimator,
            X,
            y,
            splits,
            dict(to_fit),
            scorers,
            to_score,
            raises=self.error_score == "raise",
            scores_training_rows=self.return_train_score,
        )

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


def _weight_params(name: str, scorer: Any, weights: Any) -> Params:
    """Return the keywords that pass ``weights`` to a scorer, if it takes them."""
    if weights is None or is_cost(scorer):
        return {}
    if not takes_weights(scorer):
        warn(f"The metric {name!r} takes no sample_weight, so it counts all rows alike.")
        return {}
    return {"sample_weight": weights}
