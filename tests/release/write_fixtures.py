"""Store what a release's users store: ``python -m tests.release.write_fixtures FOLDER``.

Run it once for each release, with that release installed. Pickles name the functions below, so
they must stay here.
"""

import json
import pickle
import sys
from importlib import import_module
from pathlib import Path

import gpytorch
import numpy as np
import optuna
import pandas as pd

import optuna_mobo
from optuna_mobo.integrations.cli import main
from optuna_mobo.integrations.ensemble import EnsembleTask
from tests.release import surface
from tests.studies import bowls

COMMAND = ["ensemble", "--data", "iris", "--constrained"]
TABLE_COMMAND = ["ensemble", "--target", "paid", "--data"]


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


def loans():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"amount": rng.integers(1, 90, 60) * 100, "plan": rng.choice(["basic", "plus", "pro"], 60)}
    )
    return table.assign(paid=np.where((table.amount < 5000) ^ (table.plan == "pro"), "yes", "no"))


def write(folder):
    def dump(name, thing):
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))

    folder.mkdir(parents=True)
    for name, (kind, options) in SAMPLERS.items():
        sampler = getattr(optuna_mobo, kind)(seed=7, n_startup_trials=6, **options)
        study = optuna.create_study(
            storage=optuna.storages.JournalStorage(
                optuna.storages.journal.JournalFileBackend(str(folder / "samplers.journal"))
            ),
            study_name=name,
            directions=["minimize"] * 2,
            sampler=sampler,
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
    public = {"names": surface.names(), "flags": surface.flags()}
    (folder / "surface.json").write_text(json.dumps(public, indent=1) + "\n")


if __name__ == "__main__":
    # Under its own name, so that pickles do not look for the functions in `__main__`.
    import_module("tests.release.write_fixtures").write(Path(sys.argv[1]))
