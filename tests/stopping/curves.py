"""Made-up trainings that the tests of stopping share."""

import math

import optuna

from optuna_mobo import report, should_prune

N_STEPS = 12


def error_at(x, step):
    """Falls towards a bowl in ``x``, whose bottom is at 0.3."""
    return 0.1 + (x - 0.3) ** 2 + 0.5 * math.exp(-step / 3)


def new_study(n_objectives=2, **options):
    options = {"sampler": optuna.samplers.RandomSampler(0), "study_name": "s"} | options
    if "directions" not in options:
        options["directions"] = ["minimize"] * n_objectives
    return optuna.create_study(**options)


def ask(study, x):
    """A trial at ``x`` that was not queued, since such trials are never stopped."""
    sampler = study.sampler
    study.sampler = optuna.samplers.PartialFixedSampler({"x": x}, optuna.samplers.RandomSampler())
    trial = study.ask()
    trial.suggest_float("x", 0, 1)
    study.sampler = sampler
    return trial


def error_and_size(x, step):
    return [error_at(x, step), 100.0]


def finish(study, x, values=error_and_size, steps=range(N_STEPS), final=None, **constraints):
    trial = ask(study, x)
    for step in steps:
        report(trial, values(x, step), step)
    for name, value in constraints.items():
        trial.set_constraint(name, value)
    study.tell(trial, final or values(x, step))


def settled_study(values=error_and_size, steps=range(N_STEPS), **options):
    """Five finished trials. The best, at x = 0.42, leaves room for a better one."""
    study = new_study(**options)
    for x in 0.42, 0.9, 0.1, 0.7, 0.55:
        finish(study, x, values, steps)
    return study


def stopped_at(trial, values=error_and_size, steps=range(N_STEPS)):
    """The step at which ``should_prune`` first holds, or ``None``."""
    for step in steps:
        report(trial, values(trial.params["x"], step), step)
        if should_prune(trial):
            return step
    return None
