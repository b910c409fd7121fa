"""Stop poor trials early for a model that has no epochs, by training it on more and more rows.

Each subset of the rows is one step. ``cost="duration"`` makes the sampler allow for how long each
trial takes, which suits a study with a time limit.
"""

import optuna
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.svm import SVC

from optuna_mobo import QPOTSSampler, recommend, report, should_prune

x, x_valid, y, y_valid = train_test_split(*load_digits(return_X_y=True), random_state=0)
SIZES = [len(x) // share for share in (27, 9, 3, 1)]


def objective(trial: optuna.Trial) -> tuple[float, int]:
    model = SVC(
        C=trial.suggest_float("C", 1e-2, 1e3, log=True),
        gamma=trial.suggest_float("gamma", 1e-6, 1e-1, log=True),
    )
    for n_rows in SIZES:
        error = 1 - model.fit(x[:n_rows], y[:n_rows]).score(x_valid, y_valid)
        report(trial, [error, len(model.support_)], step=n_rows, n_steps=len(x))
        if should_prune(trial):
            raise optuna.TrialPruned
    return error, len(model.support_)


sampler = QPOTSSampler(cost="duration")
study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
study.set_metric_names(["error", "support_vectors"])
study.optimize(objective, n_trials=40, timeout=120)
print(recommend(study).knee())
