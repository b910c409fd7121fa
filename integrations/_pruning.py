"""What the callbacks of all training libraries share."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, SupportsFloat, TypeAlias, TypeVar
from weakref import WeakKeyDictionary, ref

import optuna
from optuna.storages import InMemoryStorage
from optuna.trial import BaseTrial, FixedTrial

from optuna_mobo import _arguments
from optuna_mobo._stopping.entry import report, running_trial_and_log, should_prune

Metrics: TypeAlias = Mapping[str, Any]
ValueSource: TypeAlias = str | SupportsFloat | Callable[[Metrics], SupportsFloat | None] | None
Values: TypeAlias = Sequence[ValueSource] | str

T = TypeVar("T")


class _Training(NamedTuple):
    first: int  # the library's step at which it began
    network: Callable[[], object] | None  # a weak reference


_last_trainings: WeakKeyDictionary[BaseTrial, _Training] = WeakKeyDictionary()


class Pruner:
    """Reports one library's steps, and raises ``TrialPruned`` between two of them.

    A callback asks only when another step is about to run. So a training that has ended, as planned
    or by the library's own early stopping, is always kept.
    """

    _is_bound_to_process = False  # its study is in the memory of the process that made it

    def __init__(self, library: str, trial: BaseTrial, values: Values, n_warmup_steps: int) -> None:
        self._library, self._trial = library, trial
        self._sources = [values] if isinstance(values, str) else list(values)
        self._n_warmup_steps = _arguments.whole_number("n_warmup_steps", n_warmup_steps, 0)
        self._offset, self._has_begun, self._process = 0, False, os.getpid()
        if not isinstance(trial, FixedTrial):
            running, log = running_trial_and_log(trial, "PruningCallback")
            n_objectives = log.n_objectives
            self._is_bound_to_process = isinstance(running.storage, InMemoryStorage)
            if len(self._sources) != n_objectives:
                raise ValueError(
                    f"values has length {len(self._sources)}, but the study has {n_objectives} "
                    "objectives. Give one entry for each, and None for one that is known only "
                    "after training."
                )

    def __deepcopy__(self, memo: dict[int, Any]) -> "Pruner":
        """Return itself: scikit-learn's ``clone`` copies callbacks, but must share the study."""
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the trial, unless another process could still report for it.

        A model that keeps its callbacks would otherwise be saved with the whole study.
        """
        detached = vars(self) | {"_trial": FixedTrial({}), "_sources": []}
        if self._has_begun:
            return detached | {"_is_bound_to_process": False}
        return detached if self._is_bound_to_process else vars(self)

    def begin(self, first: int, last: int | None, network: object = None) -> None:
        """Record the start of a training that is planned to run from step ``first`` to ``last``.

        These are the library's own step numbers. If they go back, the count continues for a model
        that is trained further. Any other is taken to be another fold, and only the first fold is
        reported.
        """
        if self._is_bound_to_process and os.getpid() != self._process:
            raise ValueError(
                f"{self._library} trains in another process, whose reports cannot reach a study in "
                "memory. Give the study a storage, such as storage='sqlite:///study.db'."
            )
        if isinstance(self._trial, FixedTrial):
            return
        trial, log = running_trial_and_log(self._trial, "PruningCallback")
        first, previous = int(first), _last_trainings.get(trial)
        if previous is None and first == log.step:  # The objective has reported a size at step 0.
            self._offset = 0
        else:
            if first <= log.step and not self._continues(previous, first, network):
                log.restart(trial)
            self._offset = max(0, log.step + 1 - first)
        planned = None if last is None else max(first, int(last)) + self._offset
        log.plan(trial, planned, is_exact=True)
        _last_trainings[trial] = _Training(first, None if network is None else ref(network))
        self._has_begun = True

    def _continues(self, previous: _Training | None, first: int, network: object) -> bool:
        """Return whether a training carries on from the ``previous`` one of its trial.

        It does if it begins at a later step, as from the best round of an early stopping. It also
        does for a ``network`` that was trained before, or that shares this callback.
        """
        if previous is not None and first > previous.first:
            return True
        trained = previous.network() if previous and previous.network else None
        return network is not None and (self._has_begun or trained is network)

    def report(
        self,
        step: int,
        metrics: Metrics,
        is_logged_later: Callable[[str], bool] = lambda name: False,
    ) -> None:
        """Report the objectives' values at the library's ``step``, read from its ``metrics``.

        A missing metric is an error, unless ``is_logged_later`` says that only some steps have it.
        """
        values = [self._value(source, metrics, is_logged_later) for source in self._sources]
        report(self._trial, values, step + self._offset)

    def should_stop(self) -> bool:
        if isinstance(self._trial, FixedTrial):
            return False
        step = running_trial_and_log(self._trial, "PruningCallback")[1].step
        return step >= self._n_warmup_steps and should_prune(self._trial)

    def raise_if_pruned(self) -> None:
        if self.should_stop():
            raise self.pruned_error()

    def pruned_error(self) -> optuna.TrialPruned:
        return optuna.TrialPruned(f"Stopped during {self._library}'s training.")

    def _value(
        self, source: ValueSource, metrics: Metrics, is_logged_later: Callable[[str], bool]
    ) -> SupportsFloat | None:
        """Return one objective's value, from a metric's name, a function or a number."""
        try:
            if isinstance(source, str):
                return metrics[source]
            return source(metrics) if callable(source) else source
        except KeyError as error:
            if is_logged_later(str(error.args[0])):
                return None
            advice = f"It has {sorted(metrics)}." if metrics else "Give it data to validate on."
            raise ValueError(f"{self._library} logs no metric {error}. {advice}") from None


def calling(kind: type[T]) -> T | None:
    """Return the innermost object of this ``kind`` that has a method on the call stack.

    Keras and Transformers do not end a training that an exception interrupts, so loggers stay open.
    Only their list of callbacks can do that, and a callback is not told of it.
    """
    frame = inspect.currentframe()
    while frame is not None and not isinstance(frame.f_locals.get("self"), kind):
        frame = frame.f_back
    return None if frame is None else frame.f_locals["self"]


def by_data_set(results: Sequence[tuple[str, str, float]], training: Sequence[str]) -> Metrics:
    """Return a booster's results by name, both as ``"DATA-METRIC"`` and as ``"METRIC"``.

    ``"METRIC"`` alone refers to the last data set whose name is not in ``training``, which is also
    the one that XGBoost's early stopping uses.
    """
    ordered = sorted(results, key=lambda result: result[0] not in training)
    return {f"{data}-{name}": value for data, name, value in results} | {
        name: value for _, name, value in ordered
    }
