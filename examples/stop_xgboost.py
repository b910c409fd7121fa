"""Minimise an XGBoost model's cross-validated loss and its size, and stop poor trials early."""

import optuna
import xgboost
from sklearn.datasets import load_breast_cancer

from optuna_mobo import QPOTSSampler, recommend
from optuna_mobo.integrations.xgboost import PruningCallback

data = xgboost.DMatrix(*load_breast_cancer(return_X_y=True))


def objective(trial: optuna.Trial) -> tuple[float, int]:
    rounds, depth = trial.suggest_int("rounds", 5, 40, log=True), trial.suggest_int("depth", 1, 4)
    params = {
        "objective": "binary:logistic",
        "eta": trial.suggest_float("rate", 0.01, 1, log=True),
        "max_depth": depth,
    }
    size = rounds * 2**depth
    scores = xgboost.cv(params, data, rounds, callbacks=[PruningCallback(trial, ["logloss", size])])
    return scores["test-logloss-mean"].iloc[-1], size


study = optuna.create_study(directions=["minimize"] * 2, sampler=QPOTSSampler(seed=0))
study.set_metric_names(["loss", "size"])
study.optimize(objective, n_trials=20)
print(recommend(study).knee())
