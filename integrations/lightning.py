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

    A step is a training batch, counted on from any checkpoint. With several processes the first
    reports, and all raise together.

    Args:
        trial: The running trial. The other processes may pass a ``FixedTrial``.
        values: For each objective, in order: a name given to ``self.log``; a function of a dict of
            those; a number that training does not change; or ``None`` if it is known only after
            training.
        n_warmup_steps: No trial is stopped before it has trained this many batches.
    """

    def __init__(self, trial: BaseTrial, values: Values, *, n_warmup_steps: int = 0) -> None:
        self._pruner = Pruner("Lightning", trial, values, n_warmup_steps)
        self._step: int | None = None  # the batches trained; None until this fit's first one
        self._is_report_due = self._has_ended_epoch = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._step = None

    def on_train_batch_start(
        self, trainer: Trainer, pl_module: LightningModule, batch: Any, batch_idx: int
    ) -> None:
        is_first = self._step is None
        if self._step is None:
            self._step = trainer.fit_loop.total_batch_idx  # A checkpoint restores it.
            self._is_report_due = self._has_ended_epoch = False
            if trainer.is_global_zero:
                n_left = _planned_batches(trainer, batch_idx)
                self._pruner.begin(self._step + 1, n_left and self._step + n_left, pl_module)
        if self._report(trainer) or is_first:
            stops = trainer.is_global_zero and self._pruner.should_stop()
            if trainer.strategy.broadcast(stops):
                raise self._pruner.pruned_error()
        self._step += 1

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._is_report_due |= trainer.state.fn == "fit" and not trainer.sanity_checking

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._is_report_due |= not trainer.enable_validation
        self._has_ended_epoch = True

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
        Until an epoch has ended, a missing metric may be one that is logged ``on_epoch``.
        """
        was_due, self._is_report_due = self._is_report_due, False
        if not was_due or self._step is None:
            return False
        metrics = dict(trainer.callback_metrics)  # Reading may synchronise, so all must read.
        if trainer.is_global_zero:
            self._pruner.report(self._step, metrics, lambda name: not self._has_ended_epoch)
        return True


def _planned_batches(trainer: Trainer, batch_idx: int) -> int | None:
    """Return the number of batches left before ``max_epochs`` or ``max_steps``, if one is set."""
    limits = [math.inf]
    if trainer.max_epochs is not None and trainer.max_epochs >= 0:
        n_epochs = trainer.max_epochs - trainer.current_epoch
        limits.append(n_epochs * trainer.num_training_batches - batch_idx)
    if trainer.max_steps >= 0:
        limits.append((trainer.max_steps - trainer.global_step) * trainer.accumulate_grad_batches)
    return int(min(limits)) if math.isfinite(min(limits)) else None
