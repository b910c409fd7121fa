"""Stop a Lightning training early, with any number of objectives."""

import math
from typing import Any

from optuna.trial import BaseTrial
from torch.multiprocessing import ProcessRaisedException

from optuna_mobo._extras import requires

from ._pruning import Pruner, Values

with requires("lightning"):
    from lightning.pytorch import Callback, LightningModule, Trainer

__all__ = ["PruningCallback"]


class PruningCallback(Callback):
    """Report after each validation, and raise ``optuna.TrialPruned`` before the next batch if the
    trial should stop. Without validation, it reports after each epoch.

    A step is a training batch. With several processes the first reports, and all raise together.

    Args:
        trial: The running trial. The other processes may pass a ``FixedTrial``.
        values: For each objective, in order: a name given to ``self.log``; a function of a dict of
            those; a number that training does not change; or ``None`` if it is known only after
            training.
        n_warmup_steps: No trial is stopped before it has trained this many batches.
    """

    def __init__(self, trial: BaseTrial, values: Values, *, n_warmup_steps: int = 0) -> None:
        self._pruner = Pruner("Lightning", trial, values, n_warmup_steps)
        self._n_batches, self._is_report_due = 0, False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._n_batches, self._is_report_due = 0, False
        if trainer.is_global_zero:
            self._pruner.begin(1, _planned_batches(trainer), pl_module)

    def on_train_batch_start(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        if self._report(trainer) or self._n_batches == 0:
            stops = trainer.is_global_zero and self._pruner.should_stop()
            if trainer.strategy.broadcast(stops):
                raise self._pruner.pruned_error()
        self._n_batches += 1

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._is_report_due |= trainer.state.fn == "fit" and not trainer.sanity_checking

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._is_report_due |= not trainer.enable_validation

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._report(trainer)

    def on_exception(
        self, trainer: Trainer, pl_module: LightningModule, exception: BaseException
    ) -> None:
        """Raise a spawned process's ``TrialPruned`` again, since it arrives here only as text."""
        pruned = self._pruner.pruned_error()
        if isinstance(exception, ProcessRaisedException) and str(pruned) in str(exception):
            raise pruned from None

    def _report(self, trainer: Trainer) -> bool:
        """Report the metrics if a report is due, and return whether it was.

        This is deferred to the next batch, so that everything that the epoch logs is included.
        """
        was_due, self._is_report_due = self._is_report_due, False
        if was_due:
            metrics = dict(trainer.callback_metrics)  # Reading may synchronise, so all must read.
            if trainer.is_global_zero:
                self._pruner.report(self._n_batches, metrics)
        return was_due


def _planned_batches(trainer: Trainer) -> int | None:
    """Return the number of batches left before ``max_epochs`` or ``max_steps``, if one is set."""
    limits = [math.inf]
    if trainer.max_epochs is not None and trainer.max_epochs >= 0:
        limits.append((trainer.max_epochs - trainer.current_epoch) * trainer.num_training_batches)
    if trainer.max_steps >= 0:
        limits.append((trainer.max_steps - trainer.global_step) * trainer.accumulate_grad_batches)
    return int(min(limits)) if math.isfinite(min(limits)) else None
