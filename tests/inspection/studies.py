import optuna


def random_study(objective, n_trials, directions=("minimize", "minimize"), seed=0, names=None):
    sampler = optuna.samplers.RandomSampler(seed)
    study = optuna.create_study(directions=list(directions), sampler=sampler)
    if names:
        study.set_metric_names(names)
    study.optimize(objective, n_trials=n_trials)
    return study


def cube(trial, n):
    return [trial.suggest_float(f"x{i}", 0, 1) for i in range(n)]
