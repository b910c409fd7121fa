"""Predict the Pareto front of a noisy study, and then run the recommended settings as trials.

``fit_model`` and ``recommend`` work with any sampler. This study uses Optuna's ``RandomSampler``.
"""

import numpy as np
import optuna

from optuna_mobo import fit_model, recommend

noise = np.random.default_rng(0)


def objective(trial: optuna.Trial) -> tuple[float, float]:
    x = trial.suggest_float("x", -1, 2)
    return x**2 + noise.normal(0, 0.1), (x - 1) ** 2 + noise.normal(0, 0.1)


sampler = optuna.samplers.RandomSampler(seed=0)
study = optuna.create_study(directions=["minimize", "minimize"], sampler=sampler)
study.optimize(objective, n_trials=40)

prediction = fit_model(study).predict([{"x": 0.5}])
print(f"At x = 0.5: {prediction.values[0]} +/- {prediction.stds[0]}; the truth is [0.25 0.25].")

front = recommend(study, n_points=5)
front.enqueue()
study.optimize(objective, n_trials=len(front))
