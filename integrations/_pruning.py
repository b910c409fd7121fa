"""What the callbacks of all training libraries share."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, SupportsFloat, TypeAlias
from weakref import WeakKeyDictionary, ref

import optuna
from optuna.storages import InMemoryStorage
from optuna.trial import BaseTrial, FixedTrial

from optuna_mobo import _arguments
from optuna_mobo._stopping.entry import report, running, should_prune

Metrics: TypeAlias = Mapping[str, Any]
Source: TypeAlias = str | SupportsFloat | Callable[[Metrics], SupportsFloat | None] | None
Values: TypeAlias = Sequence[Source] | str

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
            n_objectives = running(trial, "PruningCallback")[1].n_objectives
            if len(self._sources) != n_objectives:
                raise ValueError(
                    f"values has length {len(self._sources)}, but the study has {n_objectives} "
                    "objectives. Give one entry for each, and None for one that is known only "
                    "after training."
                )

    def __deepcopy__(self, memo: dict[int, Any]) -> "Pruner":
        """scikit-learn's ``clone`` copies an estimator's callbacks, and must not copy the study."""
        return self

    def begin(self, first: int, last: int | None, network: object = None) -> None:
        """A training starts that is planned to run the library's steps ``first`` to ``last``.

        If they start again, they count on for a ``network`` that was trained before, or that shares
        this callback. Any other model is another fold, and only the first is reported.
        """
        if isinstance(self._trial, FixedTrial):
            return
        trial, log = running(self._trial, "PruningCallback")
        if os.getpid() != self._process and isinstance(trial.storage, InMemoryStorage):
            raise ValueError(
                f"{self._library} trains in another process, whose reports cannot reach a study in "
                "memory. Give the study a storage, such as storage='sqlite:///study.db'."
            )
        known = _networks.get(trial)
        goes_on = network is not None and (self._has_begun or bool(known and known() is network))
        if first <= log.step and not goes_on:
            log.restart(trial)
        self._offset, self._has_begun = max(0, log.step + 1 - first), True
        log.plan(trial, None if last is None else max(first, last) + self._offset, is_exact=True)
        if network is not None:
            _networks[trial] = ref(network)

    def report(
        self, step: int, metrics: Metrics, is_to_come: Callable[[str], bool] = lambda name: False
    ) -> None:
        """``is_to_come`` tells a metric that only some steps have from one that does not exist."""
        values = [self._value(source, metrics, is_to_come) for source in self._sources]
        report(self._trial, values, step + self._offset)

    def should_stop(self) -> bool:
        if isinstance(self._trial, FixedTrial):
            return False
        step = running(self._trial, "PruningCallback")[1].step
        return step >= self._n_warmup_steps and should_prune(self._trial)

    def check(self) -> None:
        if self.should_stop():
            raise self.stop()

    def stop(self) -> optuna.TrialPruned:
        return optuna.TrialPruned(f"Stopped during {self._library}'s training.")

    def _value(
        self, source: Source, metrics: Metrics, is_to_come: Callable[[str], bool]
    ) -> SupportsFloat | None:
        try:
            if isinstance(source, str):
                return metrics[source]
            return source(metrics) if callable(source) else source
        except KeyError as error:
            if is_to_come(str(error.args[0])):
                return None
            advice = f"It has {sorted(metrics)}." if metrics else "Give it data to validate on."
            raise ValueError(f"{self._library} logs no metric {error}. {advice}") from None


def by_data_set(results: Sequence[tuple[str, str, float]], training: Sequence[str]) -> Metrics:
    """A booster's results as ``"DATA-METRIC"``. ``"METRIC"`` alone is that of the last data set
    that is not called as in ``training``, which is also what early stopping goes by in XGBoost."""
    ordered = sorted(results, key=lambda result: result[0] not in training)
    return {f"{data}-{name}": value for data, name, value in results} | {
        name: value for _, name, value in ordered
    }
