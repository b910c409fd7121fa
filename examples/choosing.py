"""Tune a tree ensemble, check the result, choose a setting and save its trained model.

The study stops early if its Pareto front has converged. The chosen model has at most 2,000 nodes.
"""

import joblib
import optuna
from sklearn.datasets import load_iris

from optuna_mobo import QPOTSSampler, StopWhenConverged, diagnose, recommend
from optuna_mobo.integrations.ensemble import EnsembleTask

task = EnsembleTask(*load_iris(return_X_y=True))
study = optuna.create_study(directions=task.directions, sampler=QPOTSSampler(seed=0))
study.set_metric_names(["error", "nodes"])
study.optimize(task, n_trials=35, callbacks=[StopWhenConverged()])
print(diagnose(study))

front = recommend(study, n_points=3, within={"nodes": 2000})
front.enqueue()  # Some recommended settings are only predictions, so run them as trials.
study.optimize(task, n_trials=len(front))

chosen = recommend(study, within={"nodes": 2000}, observed_only=True).knee()
print(f"Trial {chosen.trial_number}: {chosen.values} with {chosen.params}")
joblib.dump(task.build_model(chosen), "model.joblib")
