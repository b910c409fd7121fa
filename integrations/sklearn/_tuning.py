"""Run a search's trials. Each stores its folds, so the study is all that a search needs."""

import math
import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import optuna
from optuna import Study, Trial
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo import report, should_prune
from optuna_mobo._study import records

from .._folds import Fold, Folds, Params, evaluator
from ._comparison import CLOSE, lag, mean_scores, with_stand_ins
from ._interrupts import Interrupts
from ._metrics import Metrics, may_return_dict
from ._rows import Row, Rows, has_folds, store
from ._space import Setting, Space, identity

Evaluate = Callable[[Params, int], Fold]
KnownFolds = dict[Hashable, list[Fold]]  # each setting's first folds, by its identity

_MAX_FAILURES_WITHOUT_SUCCESS = 30  # trials, after which a search without n_trials ends; a guess


class _FitFailed(Exception):
    """Fails one trial, and lets the search go on."""


class Budget:
    """The trials and the time that are left. Either may be infinite."""

    def __init__(self, n_trials: int | None, timeout: float | None) -> None:
        self.trials = math.inf if n_trials is None else n_trials
        self._deadline = math.inf if timeout is None else time.monotonic() + timeout

    @property
    def seconds(self) -> float:
        return self._deadline - time.monotonic()

    @property
    def max_failures(self) -> float:
        return _MAX_FAILURES_WITHOUT_SUCCESS if math.isinf(self.trials) else self.trials


def find_metric_names(
    space: Space, folds: Folds, sampler: BaseSampler, budget: Budget
) -> tuple[list[str], KnownFolds]:
    """Return the metrics' names, and the folds that were fitted to learn them.

    A study must know its objectives beforehand, and only a call shows whether a function returns a
    dict. So the first trials are begun in a scratch study, until each function has answered.
    """
    names = {name: [name] for name in folds.scorers}
    unknown = {name for name, scorer in folds.scorers.items() if may_return_dict(scorer)}
    known: KnownFolds = {}
    scratch = optuna.create_study(sampler=sampler)
    if unknown:
        _enqueue_as_given(scratch, space, folds)
    for _ in range(int(min(budget.max_failures, space.size))):
        if not unknown or budget.seconds <= 0:
            break
        setting = space.suggest(trial := scratch.ask())
        done = known.setdefault(identity(setting), [])
        while unknown and len(done) < len(folds.splits):
            done.append(folds.evaluate(space.params(setting), len(done)))
            names |= done[-1].names
            unknown -= done[-1].names.keys()
        scratch.tell(trial, state=TrialState.FAIL)
    return [metric for metrics in names.values() for metric in metrics], known


class Tuner:
    """One call of ``fit``. It never fits a setting twice on the same fold."""

    def __init__(
        self,
        study: Study,
        space: Space,
        folds: Folds,
        metrics: Metrics,
        budget: Budget,
        known: KnownFolds,
        interrupts: Interrupts,
    ) -> None:
        self._study, self._space, self._folds, self._metrics = study, space, folds, metrics
        self._budget, self._known, self._interrupts = budget, known, interrupts
        self._signs = metrics.signs[metrics.objectives]
        self._rows = Rows(study, space, metrics.names, len(folds.splits))
        self._errors: list[BaseException] = []  # that end the search
        self._outcomes: dict[int, tuple[list[float] | None, TrialState]] = {}  # by trial number
        self._free: set[int] = set()  # trials that only showed the sampler an earlier result
        self._spares_close_settings = False
        self._is_sampling = True  # false once only leftovers remain

    def run(self, n_workers: int, shows_progress: bool) -> None:
        """Run trials until the budget is spent, or no setting is left to try or to finish."""
        # Dropping a close setting gains nothing if all will be tried. Also, should_prune would
        # compare it with settings from earlier ranges, which can no longer be chosen.
        has_old_ranges = not all(row.is_in_space for row in self._rows.read().values())
        covers_space = self._n_untried() <= self._budget.trials < math.inf
        self._spares_close_settings = covers_space or has_old_ranges
        n_workers = int(max(1, min(n_workers, self._budget.trials, self._space.size)))
        with evaluator(self._folds, n_workers, self._check) as evaluate:
            while self._budget.trials > 0 and self._budget.seconds > 0 and not self._must_end():
                self._is_sampling = (n_untried := self._n_untried()) > 0
                if self._is_sampling:
                    _enqueue_as_given(self._study, self._space, self._folds)
                    n_trials = min(n_untried, self._budget.trials)
                    n_run = self._optimize(n_trials, evaluate, n_workers, shows_progress)
                    if n_run < n_trials and self._n_untried() > 0:
                        return  # The time is up, or the user's sampler has stopped the study.
                elif n_enqueued := self._enqueue_leftovers(
                    int(min(n_workers, self._budget.trials))
                ):
                    self._optimize(n_enqueued, evaluate, n_workers, shows_bar=False)
                else:
                    return

    def _n_untried(self) -> float:
        n_rows = sum(row.is_in_space for row in self._rows.read().values())
        return self._space.size - n_rows - len(self._rows.unfinished())

    def _enqueue_leftovers(self, limit: int) -> int:
        """Enqueue unfinished settings, then the closest dropped ones, and return how many."""
        rows = [row for row in self._rows.read().values() if row.is_in_space]
        scores = self._minimised([row.scores for row in rows])
        dropped = [n for n, row in enumerate(rows) if row.state == "dropped"]
        lags = {n: lag(scores[n, : len(rows[n].folds)], scores) for n in dropped}
        close = [rows[n].setting for n in sorted(lags, key=lags.__getitem__) if lags[n] <= CLOSE]
        settings = (self._rows.unfinished() + close)[:limit]
        for setting in settings:
            self._study.enqueue_trial(self._space.codes(setting))
        return len(settings)

    def _optimize(
        self, n_trials: float, evaluate: Evaluate, n_workers: int, shows_bar: bool
    ) -> int:
        """Run at most ``n_trials`` trials, charge them to the budget, and return how many ran."""
        self._outcomes, self._free = {}, set()
        try:
            self._study.optimize(
                partial(self._objective, evaluate=evaluate),
                n_trials=None if math.isinf(n_trials) else int(n_trials),
                timeout=None if math.isinf(seconds := self._budget.seconds) else max(seconds, 0),
                n_jobs=n_workers,
                catch=_FitFailed,
                callbacks=[self._after_trial],
                show_progress_bar=shows_bar,
            )
        except BaseException as error:
            self._errors.append(error)
            for number, (values, state) in self._outcomes.items():  # One may not have been stored.
                self._study.tell(number, values, state, skip_if_finished=True)
        if self._errors:  # With several threads, Optuna 5.0 ignores the errors of the last trials.
            raise self._errors[0]
        self._budget.trials -= len(self._outcomes) - len(self._free)
        return len(self._outcomes)

    def _after_trial(self, study: Study, trial: FrozenTrial) -> None:
        # Other processes may have tried the remaining settings meanwhile.
        if self._must_end() or (self._is_sampling and self._n_untried() <= 0):
            study.stop()

    def _must_end(self) -> bool:
        if self._interrupts.requested or self._errors:
            return True
        if not math.isinf(self._budget.trials):
            return False
        rows = [row for row in self._rows.read().values() if row.is_in_space]
        have_failed = all(row.n_failed == len(row.folds) for row in rows)
        return have_failed and len(rows) >= self._budget.max_failures

    def _check(self) -> None:
        """Raise in one thread if the user or another thread has ended the search."""
        self._interrupts.check()
        if self._errors:
            raise _FitFailed("Another trial ended the search.")

    def _objective(self, trial: Trial, evaluate: Evaluate) -> list[float]:
        self._outcomes[trial.number] = None, TrialState.FAIL
        try:
            values, state = self._cross_validate(trial, self._space.suggest(trial), evaluate)
        except BaseException as error:
            self._errors.append(error)
            self._study.stop()
            raise
        self._outcomes[trial.number] = values, state
        if values is None:
            raise optuna.TrialPruned if state == TrialState.PRUNED else _FitFailed("A fit failed.")
        return values

    def _cross_validate(
        self, trial: Trial, setting: Setting, evaluate: Evaluate
    ) -> tuple[list[float] | None, TrialState]:
        """Fit and store a setting's folds, and return what to tell the study."""
        rows, n_folds = self._rows.read(), len(self._folds.splits)
        earlier = rows.pop(identity(setting), None)
        known = earlier.folds if earlier else self._known.get(identity(setting), [])
        if earlier and self._only_informs_sampler(trial):
            self._free.add(trial.number)
        scores = self._minimised([row.scores for row in rows.values()] + [self._rows.scores_of([])])
        done: list[Fold] = []
        for index in range(n_folds):
            if index < len(known):
                done.append(known[index])
            elif trial.number in self._free:
                break
            else:
                self._check()
                with self._interrupts.allowed():
                    done.append(evaluate(self._space.params(setting), index))
            scores[-1, index] = self._minimised([self._rows.scores_of(done[-1:])])[0, 0]
            means = mean_scores(scores[:, : len(done)])[-1]
            if not np.isfinite(means).all():
                continue
            report(trial, (means * self._signs).tolist(), len(done), n_folds)
            may_drop = earlier is None and len(done) < n_folds and not any(f.error for f in done)
            if may_drop and not self._is_spared(scores, len(done), rows) and should_prune(trial):
                break
        store(trial, setting, done)
        if any(fold.error for fold in done) and np.isnan(means).all():
            return None, TrialState.FAIL
        if len(done) < n_folds:
            return None, TrialState.PRUNED
        return (with_stand_ins(means) * self._signs).tolist(), TrialState.COMPLETE

    def _is_spared(self, scores: np.ndarray, n_done: int, rows: dict[Hashable, Row]) -> bool:
        """Return whether the last setting of ``scores`` goes on, whatever its forecast says."""
        if not self._spares_close_settings:
            return False
        others = scores[:-1][np.array([row.is_in_space for row in rows.values()], bool)]
        return lag(scores[-1, :n_done], others) <= CLOSE

    def _only_informs_sampler(self, trial: Trial) -> bool:
        """Return whether the sampler could not know that the trial's setting has been tried.

        After a change of choices, the earlier trials have other codes.
        """
        if records.is_queued(records.fresh(self._study, trial)):
            return False
        codes, trials = trial.params, self._study.get_trials(deepcopy=False)
        return not any(has_folds(other) and other.params == codes for other in trials)

    def _minimised(self, scores: list[np.ndarray]) -> np.ndarray:
        """Return the minimised objectives ``(settings, folds, K)`` of some settings' scores."""
        stacked = np.reshape(scores, (-1, len(self._folds.splits), len(self._metrics.names)))
        return stacked[..., self._metrics.objectives] * self._signs


def _enqueue_as_given(study: Study, space: Space, folds: Folds) -> None:
    """Begin a new study with the estimator's own parameters, as far as the space allows."""
    if not study.get_trials(deepcopy=False) and (
        codes := space.nearest(folds.estimator.get_params())
    ):
        study.enqueue_trial(codes, skip_if_exists=True)


@contextmanager
def logging_for(verbose: int) -> Iterator[None]:
    """Silence Optuna's log of trials unless ``verbose`` asks for it, as scikit-learn does."""
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(before if verbose > 1 else max(before, optuna.logging.ERROR))
    try:
        yield
    finally:
        optuna.logging.set_verbosity(before)
