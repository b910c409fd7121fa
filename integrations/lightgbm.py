"""Stop LightGBM's training early, with any number of objectives.

This is the only module that uses a private name of LightGBM: ``Booster._train_data_name``. A test
in ``test_boosters.py`` fails if that changes.
"""

from optuna.trial import BaseTrial

from optuna_mobo._extras import requires

from ._pruning import Pruner, Values, by_data_set

with requires("lightgbm"):
    from lightgbm.callback import CallbackEnv

__all__ = ["PruningCallback"]


class PruningCallback:
    """Report after each round, and raise ``optuna.TrialPruned`` when ``should_prune`` says so.

    It is for ``lightgbm.train``, ``lightgbm.cv`` and the ``fit`` of the scikit-learn estimators. Of
    several trainings in one trial, such as folds, only the first is reported and can be stopped.

    Args:
        trial: The running trial.
        values: For each objective, in order: a metric's name, such as ``"auc"`` for that of the
            last validation set or ``"valid_0-auc"``; a function of a dict of those; a number that
            training does not change; or ``None`` if it is known only after training.
        n_warmup_steps: No trial is stopped before it has reported this round, counted from 0.
    """

    order = 40  # After ``early_stopping``, so a training that it ends never gets here.
    before_iteration = False

    def __init__(self, trial: BaseTrial, values: Values, *, n_warmup_steps: int = 0) -> None:
        self._pruner = Pruner("LightGBM", trial, values, n_warmup_steps)

    def __call__(self, env: CallbackEnv) -> None:
        if env.iteration == env.begin_iteration:
            self._pruner.begin(env.iteration, env.end_iteration - 1)
        results = [(result[0], result[1], result[2]) for result in env.evaluation_result_list or []]
        self._pruner.report(env.iteration, by_data_set(results, _training_names(env)))
        if env.iteration + 1 < env.end_iteration:
            self._pruner.raise_if_pruned()


def _training_names(env: CallbackEnv) -> list[str]:
    """Return the names that the training data may have among the evaluation results."""
    return [vars(env.model).get("_train_data_name", "train"), "train", "training"]
