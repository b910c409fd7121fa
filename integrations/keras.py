"""Stop a Keras network's training early, with any number of objectives."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, SupportsFloat, TypeAlias

import optuna
from optuna.trial import BaseTrial

from optuna_mobo._stopping import report, should_prune

from ._keras import keras

__all__ = ["PruningCallback"]

Logs: TypeAlias = Mapping[str, Any]
Source: TypeAlias = str | SupportsFloat | Callable[[Logs], SupportsFloat | None] | None


class PruningCallback(keras.callbacks.Callback):
    """Report after each epoch, and raise ``optuna.TrialPruned`` when ``should_prune`` says so.

    A trial whose last epoch has run is never stopped. Epochs count on over several calls of ``fit``
    that share the callback.

    Args:
        trial: The running trial.
        values: For each objective, in order: the name of a Keras metric, such as ``"val_loss"``; a
            function of the epoch's logs; a number that training does not change; or ``None`` if it
            is known only after training.
    """

    def __init__(self, trial: BaseTrial, values: Sequence[Source] | str) -> None:
        super().__init__()
        self._trial = trial
        self._sources = [values] if isinstance(values, str) else list(values)
        self._step = -1

    def on_epoch_end(self, epoch: int, logs: Logs | None = None) -> None:
        self._step = max(epoch, self._step + 1)
        report(self._trial, [_value(source, logs or {}) for source in self._sources], self._step)
        is_last = epoch + 1 == (self.params or {}).get("epochs")
        if not is_last and should_prune(self._trial):
            raise optuna.TrialPruned(f"Stopped after epoch {self._step + 1}.")


def _value(source: Source, logs: Logs) -> SupportsFloat | None:
    validated = any(name.startswith("val_") for name in logs)
    try:
        return (
            logs[source]
            if isinstance(source, str)
            else source(logs)
            if callable(source)
            else source
        )
    except KeyError as error:
        if not validated and str(error.args[0]).removeprefix("val_") in logs:
            return None  # With ``validation_freq``, only some epochs are validated.
        raise ValueError(f"Keras logs no metric {error}. It has {sorted(logs)}.") from None
