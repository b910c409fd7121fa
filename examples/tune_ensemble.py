"""Tune a tree ensemble on any ``X, y``, and test the most accurate feasible ensemble."""

import optuna
from sklearn.datasets import load_wine
from sklearn.model_selection import train_test_split

from optuna_mobo import QPOTSSampler, recommend
from optuna_mobo.integrations.ensemble import EnsembleTask

X, X_test, y, y_test = train_test_split(*load_wine(return_X_y=True), random_state=0)
task = EnsembleTask(X, y, constrained=True)
study = optuna.create_study(directions=task.directions, sampler=QPOTSSampler(seed=0))
study.optimize(task, n_trials=20)

most_accurate = recommend(study, observed_only=True)[0]
model = task.build_model(most_accurate)
print(f"{model['ensemble'].n_nodes_} nodes, test accuracy {model.score(X_test, y_test):.3f}")
