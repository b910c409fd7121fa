"""Tune a model again after its data has changed, using an earlier study as a starting point."""

from functools import partial

import optuna

from optuna_mobo import QPOTSSampler, recommend


def objective(trial: optuna.Trial, best_dropout: float) -> tuple[float, float]:
    units = trial.suggest_int("units", 8, 512, log=True)
    dropout = trial.suggest_float("dropout", 0, 0.8)
    return 1 / units**0.5 + (dropout - best_dropout) ** 2, units


last_month = optuna.create_study(directions=["minimize"] * 2, sampler=QPOTSSampler(seed=0))
last_month.optimize(partial(objective, best_dropout=0.2), n_trials=25)

sampler = QPOTSSampler(seed=0, source_studies=[last_month])
study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
study.optimize(partial(objective, best_dropout=0.3), n_trials=15)
print(recommend(study).knee())
