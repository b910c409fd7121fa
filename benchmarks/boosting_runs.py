"""Real LightGBM under the real callback, for the lowest loss. Its best trials start slowly."""

from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
import optuna
from sklearn import datasets

from benchmarks.problems.base import ask
from benchmarks.problems.boosting import FIXED, SPACE

MAX_ROUNDS = 500  # of a training that ends by LightGBM's own early stopping; by hand
PATIENCE = 10  # of that early stopping, in rounds; by hand


class Task(NamedTuple):
    dataset: str  # "friedman" and "diabetes" are regressions, "breast_cancer" a classification
    stops_itself: bool  # by LightGBM's early stopping; otherwise the rounds are tuned


def run(task: Task, stopping: bool, n_rounds: int, seed: int) -> list[float | None]:
    """Return the loss of each trial that ended within ``n_rounds``, or ``None`` if it stopped."""
    study = optuna.create_study(sampler=import_module("optuna_mobo").QPOTSSampler(seed=seed))
    rounds: list[int] = []
    losses: list[float | None] = []
    while True:
        trial = study.ask()
        callbacks = [lambda env: rounds.append(env.iteration)]
        if stopping:
            pruning = import_module("optuna_mobo.integrations.lightgbm")
            callbacks.append(pruning.PruningCallback(trial, [_options(task.dataset)["metric"]]))
        try:
            study.tell(trial, loss := train(task, trial, callbacks))
        except optuna.TrialPruned:
            study.tell(trial, loss := None, optuna.trial.TrialState.PRUNED)
        if len(rounds) > n_rounds:
            return losses
        losses.append(loss)


def train(task: Task, trial: optuna.Trial, callbacks: list[Any]) -> float:
    """Return the validation loss of the trial's model."""
    lightgbm = import_module("lightgbm")
    names = [name for name in SPACE if name != "rounds" or not task.stops_itself]
    params = _options(task.dataset) | {name: ask(trial, name, SPACE[name]) for name in names}
    n_rounds, (training, validation) = params.pop("rounds", MAX_ROUNDS), _data(task.dataset)
    if task.stops_itself:
        callbacks = [*callbacks, lightgbm.early_stopping(PATIENCE, verbose=False)]
    model = lightgbm.train(params, training, n_rounds, [validation], callbacks=callbacks)
    return float(model.best_score["valid_0"][params["metric"]])


def _options(dataset: str) -> dict[str, Any]:
    if dataset == "breast_cancer":
        return FIXED | {"metric": "binary_logloss"}
    return FIXED | {"objective": "regression", "metric": "l2"}


@cache
def _data(dataset: str) -> tuple[Any, Any]:
    """Return the training data, and the third of the rows that is kept for validation."""
    if dataset == "friedman":
        x, y = datasets.make_friedman1(900, noise=1.0, random_state=0)
    else:
        x, y = getattr(datasets, f"load_{dataset}")(return_X_y=True)
    held_out = np.random.default_rng(0).permutation(len(y)) < len(y) // 3
    options = _options(dataset) | {"feature_pre_filter": False}
    training = import_module("lightgbm").Dataset(
        x[~held_out], y[~held_out], params=options, free_raw_data=False
    )
    return training, training.create_valid(x[held_out], y[held_out], params=options)
