"""Stop a Keras network's training early, with any number of objectives."""

from optuna.trial import BaseTrial

from ._keras import keras
from ._pruning import Metrics, Pruner, Values, calling

__all__ = ["PruningCallback"]


class PruningCallback(keras.callbacks.Callback):
    """Report after each epoch, and raise ``optuna.TrialPruned`` before the next if it should stop.

    Epochs count on over several calls of ``fit`` that share the model or the callback. Every
    callback's ``on_train_end`` is called before the trial is stopped.

    Args:
        trial: The running trial.
        values: For each objective, in order: the name of a Keras metric, such as ``"val_loss"``; a
            function of the epoch's logs; a number that training does not change; or ``None`` if it
            is known only after training.
        n_warmup_steps: No trial is stopped before it has reported this epoch, counted from 0.
    """

    def __init__(self, trial: BaseTrial, values: Values, *, n_warmup_steps: int = 0) -> None:
        super().__init__()
        self._pruner, self._is_first_epoch = Pruner("Keras", trial, values, n_warmup_steps), True
        self._logs: Metrics = {}

    def on_train_begin(self, logs: Metrics | None = None) -> None:
        self._is_first_epoch = True

    def on_epoch_begin(self, epoch: int, logs: Metrics | None = None) -> None:
        if self._is_first_epoch:
            n_epochs, self._is_first_epoch = (self.params or {}).get("epochs"), False
            self._pruner.begin(epoch, n_epochs and n_epochs - 1, self.model)
        if self._pruner.should_stop():
            if callbacks := calling(keras.callbacks.CallbackList):
                callbacks.on_train_end(self._logs)
            raise self._pruner.pruned_error()

    def on_epoch_end(self, epoch: int, logs: Metrics | None = None) -> None:
        self._logs = metrics = logs or {}
        validated = any(name.startswith("val_") for name in metrics)
        # With ``validation_freq``, only some epochs are validated.
        self._pruner.report(
            epoch, metrics, lambda name: not validated and name.removeprefix("val_") in metrics
        )
