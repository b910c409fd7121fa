"""Optimise two objectives under a constraint with qPOTS, on Binh and Korn's test problem."""

import optuna

from optuna_mobo import QPOTSSampler, recommend


def objective(trial: optuna.Trial) -> tuple[float, float]:
    x, y = trial.suggest_float("x", 0, 5), trial.suggest_float("y", 0, 3)
    trial.set_constraint("radius", (x - 5) ** 2 + y**2 - 25)  # Zero or less is feasible.
    return 4 * x**2 + 4 * y**2, (x - 5) ** 2 + (y - 5) ** 2


study = optuna.create_study(directions=["minimize", "minimize"], sampler=QPOTSSampler(seed=0))
study.optimize(objective, n_trials=25)

for point in recommend(study, n_points=5):
    print(point.params, point.values, f"feasible with probability {point.feasibility:.2f}")
