"""Stop a Hugging Face ``Trainer`` early, with any number of objectives."""

from typing import Any

import torch.distributed
from optuna.trial import BaseTrial

from optuna_mobo._extras import requires

from ._pruning import Metrics, Pruner, Values, calling

with requires("transformers"):
    from transformers import TrainerCallback, TrainerState, TrainingArguments
    from transformers.trainer_callback import CallbackHandler

__all__ = ["PruningCallback"]


class PruningCallback(TrainerCallback):
    """Report after each evaluation, and raise ``optuna.TrialPruned`` before the next step if the
    trial should stop. A step is the optimiser's. Every callback's ``on_train_end`` is called first.

    Args:
        trial: The running trial.
        values: For each objective, in order: a metric's name, such as ``"eval_loss"``; a function
            of a dict of those; a number that training does not change; or ``None`` if it is known
            only after training.
        n_warmup_steps: No trial is stopped before it has reported this step.
    """

    def __init__(self, trial: BaseTrial, values: Values, *, n_warmup_steps: int = 0) -> None:
        self._pruner = Pruner("The Trainer", trial, values, n_warmup_steps)
        self._metrics: dict[str, Any] = {}
        self._is_training = False

    def on_train_begin(
        self, args: TrainingArguments, state: TrainerState, control: Any, **kwargs: Any
    ) -> None:
        if args.eval_strategy == "no":
            raise ValueError(
                "PruningCallback needs evaluations during training. Set eval_strategy to 'epoch' "
                "or 'steps' in TrainingArguments."
            )
        self._metrics, self._is_training = {}, True
        if state.is_world_process_zero:
            self._pruner.begin(state.global_step + 1, state.max_steps, kwargs.get("model"))

    def on_evaluate(
        self,
        args: TrainingArguments,
        state: TrainerState,
        control: Any,
        metrics: Metrics | None = None,
        **kwargs: Any,
    ) -> None:
        """Collect the metrics. Each data set has its own call, so the report waits for them all."""
        if self._is_training:
            self._metrics |= metrics or {}

    def on_step_begin(
        self, args: TrainingArguments, state: TrainerState, control: Any, **kwargs: Any
    ) -> None:
        if not self._report(state):
            return
        verdict = [state.is_world_process_zero and self._pruner.should_stop()]
        if args.world_size > 1:
            torch.distributed.broadcast_object_list(verdict, src=0)
        if verdict[0]:
            self._is_training = False
            if handler := calling(CallbackHandler):
                handler.on_train_end(args, state, control)
            raise self._pruner.pruned_error()

    def on_train_end(
        self, args: TrainingArguments, state: TrainerState, control: Any, **kwargs: Any
    ) -> None:
        self._report(state)
        self._is_training = False

    def _report(self, state: TrainerState) -> bool:
        """Report the metrics collected since the last report, and return whether there were any."""
        metrics, self._metrics = self._metrics, {}
        if metrics and state.is_world_process_zero:
            self._pruner.report(state.global_step, metrics)
        return bool(metrics)
