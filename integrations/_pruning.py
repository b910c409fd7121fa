"""What the callbacks of all training libraries share."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, SupportsFloat, TypeAlias
from weakref import WeakKeyDictionary, ref

import optuna
from optuna.storages import InMemoryStorage
from optuna.trial import BaseTrial, FixedTrial

from optuna_mobo import _arguments
from optuna_mobo._stopping.entry import report, running_trial_and_log, should_prune

Metrics: TypeAlias = Mapping[str, Any]
ValueSource: TypeAlias = str | SupportsFloat | Callable[[Metrics], SupportsFloat | None] | None
Values: TypeAlias = Sequence[ValueSource] | str

_networks: WeakKeyDictionary[BaseTrial, Callable[[], object]] = WeakKeyDictionary()


class Pruner:
    """Reports one library's steps, and raises ``TrialPruned`` between two of them.

    A callback asks only when another step is about to run. So a training that has ended, as planned
    or by the library's own early stopping, is always kept.
    """

    def __init__(self, library: str, trial: BaseTrial, values: Values, n_warmup_steps: int) -> None:
        self._library, self._trial = library, trial
        self._sources = [values] if isinstance(values, str) else list(values)
        self._n_warmup_steps = _arguments.whole_number("n_warmup_steps", n_warmup_steps, 0)
        self._offset, self._has_begun, self._process = 0, False, os.getpid()
        if not isinstance(trial, FixedTrial):
            n_objectives = running_trial_and_log(trial, "PruningCallback")[1].n_objectives
            if len(self._sources) != n_objectives:
                raise ValueError(
                    f"values has length {len(self._sources)}, but the study has {n_objectives} "
                    "objectives. Give one entry for each, and None for one that is known only "
                    "after training."
                )

    def __deepcopy__(self, memo: dict[int, Any]) -> "Pruner":
        """Return itself: scikit-learn's ``clone`` copies callbacks, but must share the study."""
        return self

    def begin(self, first: int, last: int | None, network: object = None) -> None:
        """Record the start of a training that is planned to run from step ``first`` to ``last``.

        These are the library's own step numbers. If they start again from the beginning, the count
        continues for a ``network`` that was trained before or that shares this callback. Any other
        model is taken to be another fold, and only the first fold is reported.
        """
        if isinstance(self._trial, FixedTrial):
            return
        trial, log = running_trial_and_log(self._trial, "PruningCallback")
        if os.getpid() != self._process and isinstance(trial.storage, InMemoryStorage):
            raise ValueError(
                f"{self._library} trains in another process, whose reports cannot reach a study in "
                "memory. Give the study a storage, such as storage='sqlite:///study.db'."
            )
        is_same_network = trial in _networks and _networks[trial]() is network
        is_continuation = network is not None and (self._has_begun or is_same_network)
        if first <= log.step and not is_continuation:
            log.restart(trial)
        self._offset, self._has_begun = max(0, log.step + 1 - first), True
        log.plan(trial, None if last is None else max(first, last) + self._offset, is_exact=True)
        if network is not None:
            _networks[trial] = ref(network)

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


def by_data_set(results: Sequence[tuple[str, str, float]], training: Sequence[str]) -> Metrics:
    """Return a booster's results by name, both as ``"DATA-METRIC"`` and as ``"METRIC"``.

    ``"METRIC"`` alone refers to the last data set whose name is not in ``training``, which is also
    the one that XGBoost's early stopping uses.
    """
    ordered = sorted(results, key=lambda result: result[0] not in training)
    return {f"{data}-{name}": value for data, name, value in results} | {
        name: value for _, name, value in ordered
    }
