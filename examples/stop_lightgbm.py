"""Minimise a LightGBM model's validation loss and its size, and stop poor trials early."""

import lightgbm
import optuna
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from optuna_mobo import QPOTSSampler, recommend
from optuna_mobo.integrations.lightgbm import PruningCallback

x, x_valid, y, y_valid = train_test_split(*load_breast_cancer(return_X_y=True), random_state=0)


def objective(trial: optuna.Trial) -> tuple[float, int]:
    model = lightgbm.LGBMClassifier(
        n_estimators=trial.suggest_int("rounds", 10, 100, log=True),
        learning_rate=trial.suggest_float("rate", 0.01, 1, log=True),
        num_leaves=trial.suggest_int("leaves", 2, 16, log=True),
        verbose=-1,
    )
    size = model.n_estimators * model.num_leaves
    callback = PruningCallback(trial, ["binary_logloss", size])
    model.fit(x, y, eval_X=x_valid, eval_y=y_valid, callbacks=[callback])
    return model.evals_result_["valid_0"]["binary_logloss"][-1], size


study = optuna.create_study(directions=["minimize"] * 2, sampler=QPOTSSampler(seed=0))
study.set_metric_names(["loss", "size"])
study.optimize(objective, n_trials=25)
print(recommend(study).knee())
