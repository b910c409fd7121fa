"""Stop XGBoost's training early, with any number of objectives.

This is the only module that relies on XGBoost's internals: the ``cvfolds`` of the model that ``cv``
passes to callbacks, and the local variable ``num_boost_round`` in ``xgboost.training``. A test in
``test_boosters.py`` fails if either changes.
"""

import inspect
from typing import Any

from optuna.trial import BaseTrial

from optuna_mobo._extras import requires

from ._pruning import Pruner, Values, by_data_set

with requires("xgboost"):
    from xgboost.callback import TrainingCallback

__all__ = ["PruningCallback"]


class PruningCallback(TrainingCallback):
    """Report after each round, and raise ``optuna.TrialPruned`` before the next if it should stop.

    It is for ``xgboost.train``, ``xgboost.cv`` and the scikit-learn estimators. Of several
    trainings in one trial, such as folds, only the first is reported and can be stopped.

    Args:
        trial: The running trial.
        values: For each objective, in order: a metric's name, such as ``"auc"`` for that of the
            last data set or ``"validation_0-auc"``; a function of a dict of those; a number that
            training does not change; or ``None`` if it is known only after training.
        n_warmup_steps: No trial is stopped before it has reported this round, counted from 0.
    """

    def __init__(self, trial: BaseTrial, values: Values, *, n_warmup_steps: int = 0) -> None:
        super().__init__()
        self._pruner, self._first_round = Pruner("XGBoost", trial, values, n_warmup_steps), 0

    def before_training(self, model: Any) -> Any:
        self._first_round = first = 0 if hasattr(model, "cvfolds") else model.num_boosted_rounds()
        n_rounds = _planned_rounds()
        self._pruner.begin(first, n_rounds and first + n_rounds - 1)
        return model

    def before_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
        self._pruner.raise_if_pruned()
        return False

    def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
        results = [
            (data, name, scores[-1][0] if isinstance(scores[-1], tuple) else scores[-1])
            for data, metrics in evals_log.items()
            for name, scores in metrics.items()  # Those of ``cv`` are a mean and a deviation.
        ]
        self._pruner.report(self._first_round + epoch, by_data_set(results, ["train", "training"]))
        return False


def _planned_rounds() -> int | None:
    """Return the number of rounds that the calling ``train`` or ``cv`` is to run, if it is found.

    XGBoost does not tell its callbacks, so this reads the argument from the call stack.
    """
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") != "xgboost.training":
        frame = frame.f_back
    return None if frame is None else frame.f_locals.get("num_boost_round")
