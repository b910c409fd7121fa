"""Run one worker of a study that is stored in PostgreSQL. Start any number, on any machines.

pip install ".[postgres]"
createdb optuna
python examples/postgres.py postgresql+psycopg://USER@HOST/optuna
"""

import sys

import optuna

from optuna_mobo import QPOTSSampler


def objective(trial: optuna.Trial) -> tuple[float, float]:
    x, y = trial.suggest_float("x", 0, 5), trial.suggest_float("y", 0, 3)
    trial.set_constraint("radius", (x - 5) ** 2 + y**2 - 25)
    return 4 * x**2 + 4 * y**2, (x - 5) ** 2 + (y - 5) ** 2


# With a heartbeat, Optuna marks the trial of a dead worker as failed.
storage = optuna.storages.RDBStorage(sys.argv[1], heartbeat_interval=60)
study = optuna.create_study(
    study_name="postgres-example",
    storage=storage,
    directions=["minimize", "minimize"],
    sampler=QPOTSSampler(seed=0),  # Workers may share a seed.
    load_if_exists=True,
)
study.optimize(objective, n_trials=15)
print(f"{len(study.trials)} trials so far, {len(study.best_trials)} on the front.")
