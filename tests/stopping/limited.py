"""A training in which wider is better, and only widths up to 200 of 1,024 finish in time."""

import math
import statistics

import optuna
from optuna.trial import TrialState

import optuna_mobo

WAYS = ["pruned", "pruned-silently", "timeout", "nan", "killed"]


def final_values(params, n_objectives):
    error = 2 / params["width"] ** 0.5 + (math.log10(params["rate"]) + 2.5) ** 2 / 20
    return [error + (params["dropout"] - 0.2) ** 2, params["width"]][:n_objectives]


def work(study, way):
    trial, k = study.ask(), len(study.directions)
    trial.suggest_float("rate", 1e-4, 1e-1, log=True)
    trial.suggest_float("dropout", 0, 0.6)
    width = trial.suggest_int("width", 8, 1024)
    error, *rest = final_values(trial.params, k)
    for epoch in range(min(10, 2000 // width)):
        if way != "pruned-silently":
            optuna_mobo.report(trial, [error + math.exp(-epoch / 2) - math.exp(-4.5), *rest], epoch)
    if width <= 200:
        study.tell(trial, [error, *rest])
    elif way == "nan":
        study.tell(trial, [math.inf] * k)
    elif way != "killed":
        study.tell(trial, state=TrialState.FAIL if way == "timeout" else TrialState.PRUNED)


def limited_study(sampler, way, n_objectives=1, n_trials=45):
    study = optuna.create_study(directions=["minimize"] * n_objectives, sampler=sampler)
    for _ in range(n_trials):
        work(study, way)
    return study


def n_lost(study, first=10):
    return sum(trial.params["width"] > 200 for trial in study.trials[first:])


def lowest_error(study):
    return min(trial.values[0] for trial in study.get_trials(states=[TrialState.COMPLETE]))


def needless_error(study):
    """What the rate and the dropout add to the last ten errors, in the median. At random, 0.07."""
    last = study.get_trials(states=[TrialState.COMPLETE])[-10:]
    return statistics.median(trial.values[0] - 2 / trial.params["width"] ** 0.5 for trial in last)
