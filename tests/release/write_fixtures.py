"""Store what a release's users store: ``python -m tests.release.write_fixtures FOLDER``.

Run it once for each release, with that release installed. Pickles name the functions below, so
they must stay here.
"""

import contextlib
import json
import math
import pickle
import sys
from importlib import import_module
from pathlib import Path

import gpytorch
import joblib
import numpy as np
import optuna
import pandas as pd
from scipy import stats
from sklearn.tree import DecisionTreeClassifier

import optuna_mobo
from optuna_mobo.integrations.cli import main
from optuna_mobo.integrations.ensemble import EnsembleTask
from optuna_mobo.integrations.sklearn import ParetoSearchCV
from tests.release import surface
from tests.seed_shift import unshifted
from tests.studies import bowls, bowls_at, square

COMMAND = ["ensemble", "--data", "iris", "--constrained"]
TABLE_COMMAND = ["ensemble", "--target", "paid", "--data"]
MNIST_COMMAND = ["mnist", "--epochs", "2", "--prune"]
CP1252_COMMAND = ["ensemble", "--target", "payé", "--data", "prets.csv"]
N_EPOCHS = 60  # more than a curve in format 2 has points
N_COSTLY_EPOCHS = 10


def known(params):
    return [params["x"] + params["y"] - 1.5]


def wall(trial):
    return [0.3 - trial.params["x"]]


def kernel(d):
    return gpytorch.kernels.RQKernel(ard_num_dims=d)


# The class and the arguments of each stored sampler.
SAMPLERS = {
    "qpots": ("QPOTSSampler", {"reference_point": [1.0, 2.0], "known_constraints": known}),
    "qpots-paper": ("QPOTSSampler", {"selection": "maximin", "paths": "nystrom", "batch_size": 2}),
    "qpots-kernel": ("QPOTSSampler", {"kernel": kernel, "warn_independent_sampling": False}),
    "pesmo": ("PESMOSampler", {"n_pareto_samples": 3, "constraints_func": wall}),
    "ppesmoc": ("PPESMOCSampler", {"batch_size": 3, "deterministic_objective": True}),
    "mesmoc-plus": (
        "MESMOCPlusSampler",
        {"log_variance": True, "n_pareto_points": 9, "hyperparameters": "sampled"},
    ),
}


def curve_at(x, y, epoch):
    """The error is NaN at first, and for good where ``y`` is large."""
    error, size = bowls_at(x, y)
    if epoch == 0 or (y > 0.93 and epoch > 3):
        return [math.nan, size]
    return [0.05 + error + 0.5 * math.exp(-epoch / 6), size]


def train(trial, epochs=range(N_EPOCHS)):
    x, y = square(trial)
    for epoch in epochs:
        values = curve_at(x, y, epoch)[: len(trial.study.directions)]
        optuna_mobo.report(trial, values, epoch)
        if optuna_mobo.should_prune(trial):
            raise optuna.TrialPruned
    return values


def paid(trial):
    return trial.user_attrs["paid"]


def train_at_a_cost(trial):
    """An epoch costs a hundred times as much at ``z = 1`` as at 0. Nothing else depends on z."""
    x, y = square(trial)
    per_epoch = 100 ** trial.suggest_float("z", 0, 1)
    for epoch in range(1, N_COSTLY_EPOCHS + 1):
        trial.set_user_attr("paid", epoch * per_epoch)
        optuna_mobo.report(trial, values := curve_at(x, 0.9 * y, epoch), epoch, N_COSTLY_EPOCHS)
        if optuna_mobo.should_prune(trial):
            raise optuna.TrialPruned
    return values


def journal_at(path):
    return optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(str(path)))


def search_data():
    X = np.column_stack([np.sin(np.arange(120) * step) for step in (1.0, 2.3, 3.7)]).round(3)
    return X, (X[:, 0] * X[:, 1] + 0.3 * X[:, 2] > 0).astype(int)


def search(study, n_trials):
    return ParetoSearchCV(
        DecisionTreeClassifier(random_state=0),
        {"max_depth": stats.randint(1, 9), "min_samples_leaf": [1, 2, 5, 10, 30]},
        scoring=["accuracy", "model_size"],
        n_trials=n_trials,
        cv=4,
        study=study,
        random_state=0,
    )


def digits():
    from optuna_mobo.integrations.mnist import load_mnist

    return load_mnist("mlxtend")[0][::500].reshape(-1, 784) / 255


def write_curves(folder):
    """Each study ends with a trial that is still running, after one report with a number."""
    for name, k in ("two", 2), ("one", 1):
        study = optuna.create_study(
            storage=f"sqlite:///{folder / 'curves.db'}",
            study_name=name,
            directions=["minimize"] * k,
            sampler=optuna_mobo.QPOTSSampler(seed=7, n_startup_trials=6),
        )
        study.enqueue_trial({"x": 0.5, "y": 0.95})
        study.optimize(train, n_trials=24)
        train(study.ask(), range(2))


def write_warm_start(folder, journal):
    """The source has stopped trials and a constraint."""

    def constrained(trial):
        trial.set_constraint("wall", 0.3 - square(trial)[0])
        return train(trial, range(12))

    source = optuna.create_study(
        study_name="source", directions=["minimize"] * 2, sampler=optuna.samplers.RandomSampler(0)
    )
    source.optimize(constrained, n_trials=20)
    sampler = optuna_mobo.QPOTSSampler(seed=7, n_startup_trials=6, source_studies=[source])
    study = optuna.create_study(
        storage=journal, study_name="warm", directions=["minimize"] * 2, sampler=sampler
    )
    study.optimize(bowls, n_trials=10)
    (folder / "warm.pickle").write_bytes(pickle.dumps(sampler))
    front = [trial.params for trial in source.best_trials]
    (folder / "warm.json").write_text(json.dumps(front))


def write_costs(folder):
    for name, cost in ("paid", paid), ("duration", "duration"):
        sampler = optuna_mobo.QPOTSSampler(
            seed=7, n_startup_trials=6, cost=cost, reference_point=[0.6, 0.5]
        )
        study = optuna.create_study(
            storage=journal_at(folder / "costs.journal"),
            study_name=name,
            directions=["minimize"] * 2,
            sampler=sampler,
        )
        study.optimize(train_at_a_cost, n_trials=16)
        (folder / f"cost-{name}.pickle").write_bytes(pickle.dumps(sampler))


def write_searches(folder):
    """The pickled search has a study of its own, so that it names no file."""
    X, y = search_data()
    storage = journal_at(folder / "search.journal")
    directions = ["maximize", "minimize"]
    study = optuna.create_study(storage=storage, study_name="search", directions=directions)
    stored, fitted = search(study, 12).fit(X, y), search(None, 12).fit(X, y)
    (folder / "search.pickle").write_bytes(pickle.dumps(fitted))
    expected = {
        "stored_params": stored.cv_results_["params"],
        "stored_states": stored.cv_results_["state"].tolist(),
        "best_params": fitted.best_params_,
        "front": fitted.front_.index.tolist(),
        "probabilities": fitted.predict_proba(X).tolist(),
    }
    (folder / "search.json").write_text(json.dumps(expected))


def french_loans():
    """Among its characters are two that Latin-1 lacks."""
    table = loans(300).set_axis(["montant en €", "formule", "payé"], axis=1)
    return table.replace({"basic": "économique", "plus": "cœur", "yes": "réglé", "no": "dû"})


def write_cp1252_study(folder):
    french_loans().to_csv(folder / "prets.csv", index=False, sep=";", encoding="cp1252")
    command = [*CP1252_COMMAND, "--storage", str(folder / "cp1252.log")]
    assert main([*command, "--n-trials", "8"]) == 0
    study = optuna.load_study(study_name=None, storage=journal_at(folder / "cp1252.log"))
    best = min(study.trials, key=lambda trial: trial.values[0])
    saving = ["--trial", str(best.number), "--save-model", str(folder / "prets.joblib")]
    assert main([*command, "--n-trials", "0", *saving]) == 0
    predicted = joblib.load(folder / "prets.joblib").predict(french_loans().drop(columns="payé"))
    (folder / "prets.json").write_text(json.dumps(predicted.tolist()))


def write_saved_models(folder, stored):
    from optuna_mobo.integrations._keras import keras

    path, table = folder / "model.joblib", str(folder / "loans.csv")
    assert main([*TABLE_COMMAND, table, *stored, "--n-trials", "0", "--save-model", str(path)]) == 0
    predicted = {"joblib": joblib.load(path).predict_proba(loans().drop(columns="paid")).tolist()}

    assert main([*MNIST_COMMAND, *stored, "--n-trials", "12"]) == 0
    storage = f"sqlite:///{folder / 'command.db'}"
    name = next(n for n in optuna.get_all_study_names(storage) if n.startswith("mnist"))
    trials = optuna.load_study(study_name=name, storage=storage).best_trials
    smallest, path = min(trials, key=lambda trial: trial.params["n_units"]), folder / "model.keras"
    saving = ["--n-trials", "0", "--trial", str(smallest.number), "--save-model", str(path)]
    assert main([*MNIST_COMMAND, *stored, *saving]) == 0
    predicted["keras"] = keras.saving.load_model(path).predict_on_batch(digits()).tolist()
    (folder / "models.json").write_text(json.dumps(predicted))


def loans(n_rows=60):
    with unshifted():
        rng = np.random.default_rng(0)
    amounts = rng.integers(1, 90, n_rows) * 100
    table = pd.DataFrame({"amount": amounts, "plan": rng.choice(["basic", "plus", "pro"], n_rows)})
    return table.assign(paid=np.where((table.amount < 5000) ^ (table.plan == "pro"), "yes", "no"))


def write(folder):
    def dump(name, thing):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))

    journal = journal_at(folder / "samplers.journal")
    for name, (kind, options) in SAMPLERS.items():
        sampler = getattr(optuna_mobo, kind)(seed=7, n_startup_trials=6, **options)
        study = optuna.create_study(
            storage=journal, study_name=name, directions=["minimize"] * 2, sampler=sampler
        )
        study.optimize(bowls, n_trials=10)
        dump(name, sampler)
    dump("point", optuna_mobo.recommend(study)[0])

    table = loans()
    table.to_csv(folder / "loans.csv", index=False)
    X, y = table.drop(columns="paid"), table.paid
    model = EnsembleTask(X, y).build_model({"n_trees": 3, "subsample": 0.5})
    dump("ensemble", model)
    (folder / "ensemble.json").write_text(json.dumps(model.predict_proba(X).tolist()))

    stored = ["--n-trials", "12", "--storage", str(folder / "command.db")]
    assert main([*COMMAND, *stored]) == 0
    assert main([*TABLE_COMMAND, str(folder / "loans.csv"), *stored]) == 0
    write_saved_models(folder, stored[2:])
    write_curves(folder)
    write_warm_start(folder, journal)
    write_costs(folder)
    write_searches(folder)
    write_cp1252_study(folder)
    public = {"names": surface.names(), "flags": surface.flags()}
    (folder / "surface.json").write_text(json.dumps(public, indent=1) + "\n")


if __name__ == "__main__":
    # Under its own name, so that pickles do not look for the functions in `__main__`.
    module = import_module("tests.release.write_fixtures")
    Path(sys.argv[1]).mkdir(parents=True)
    with contextlib.chdir(sys.argv[1]):  # With relative paths, no file names the writer's folders.
        module.write(Path())
