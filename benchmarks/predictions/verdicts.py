"""``diagnose`` on a study with one smooth objective and one of pure noise."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import optuna

import optuna_mobo
from benchmarks.fronts.methods import METHODS
from benchmarks.fronts.tables import grid

# The sampler, the parameters and the trials.
CASES = [("random", 2, 20), ("random", 5, 40), ("random", 10, 60), ("qpots", 5, 40)]

Result = dict[str, Any]


def measure(method: str, n_parameters: int, n_trials: int, seed: int) -> Result:
    rng = np.random.default_rng([seed, 1])
    centre = rng.random(n_parameters)

    def objective(trial: optuna.Trial) -> tuple[float, float]:
        x = np.array([trial.suggest_float(f"x{i}", 0, 1) for i in range(n_parameters)])
        return float(np.sum((x - centre) ** 2 / np.arange(1, n_parameters + 1))), rng.normal()

    study = optuna.create_study(directions=["minimize"] * 2, sampler=METHODS[method](seed, 1))
    study.set_metric_names(["smooth", "noise"])
    study.optimize(objective, n_trials=n_trials)
    diagnosis = optuna_mobo.diagnose(study)
    return {
        "case": f"{method}, {n_parameters} parameters, {n_trials} trials",
        "smooth": "smooth is predicted" in str(diagnosis),
        "noise": "noise cannot be predicted" in str(diagnosis),
        "r2": list(diagnosis.r2.values()),
    }


def markdown(results: Sequence[Result]) -> str:
    rows = []
    for case in dict.fromkeys(result["case"] for result in results):
        runs = [result for result in results if result["case"] == case]
        right = (str(sum(run[name] for run in runs)) for name in ("smooth", "noise"))
        medians = (f"{r2:.2f}" for r2 in np.median([run["r2"] for run in runs], axis=0))
        rows.append([case, str(len(runs)), *right, *medians])
    header = ["Study", "Runs", "Smooth called predictable", "Noise called unpredictable"]
    return grid([*header, "Median R², smooth", "Median R², noise"], rows)
