"""The two tasks on their full data, as a user runs them."""

import contextlib
import io
import tempfile
import time
from pathlib import Path
from typing import Any

import optuna

from optuna_mobo._study.observed import classify
from optuna_mobo.integrations.cli import main
from optuna_mobo.integrations.ensemble import EnsembleTask, load_german_credit
from optuna_mobo.integrations.mnist import MNISTTask, load_mnist

N_RANDOM_TRIALS = 30  # by hand
PAPER_POINTS = {
    "ensemble": {
        **{"n_trees": 200, "max_features": 5, "min_samples_split": 10},
        **{"subsample": 0.8, "class_switching": 0.05},
    },
    "mnist": {
        **{"n_layers": 1, "n_units": 100, "learning_rate": 3e-3, "dropout": 0.2},
        **{"l1": 1e-7, "l2": 1e-7, "log2_partition": 2, "log2_unrolling": 2},
    },
}


def command(task: str, data: str, options: str) -> dict[str, Any]:
    """Run the command, and return the bytes of its storage and the figures for its table."""
    with tempfile.TemporaryDirectory() as folder:
        storage, started = Path(folder, "study.db"), time.process_time()
        with (
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()) as errors,
        ):
            status = main([task, "--data", data, "--storage", str(storage), *options.split()])
        if status:
            raise RuntimeError(errors.getvalue())
        seconds = time.process_time() - started
        study = optuna.load_study(study_name=None, storage=f"sqlite:///{storage}")
        best = sorted(trial.values for trial in classify(study.trials, study.directions).best)
        ends = (f"{error:.3f} at {cost:.4g}" for error, cost in (best[0], best[-1]))
        return {"storage": storage.read_bytes(), "figures": [f"{seconds:.0f}", *ends]}


def trial_seconds(task: str, data: str, preset: str) -> float:
    """Return the mean CPU time of random quick trials, or of one trial of the papers' size."""
    if task == "ensemble":
        objective = EnsembleTask(*load_german_credit(data), preset=preset, constrained=True)
    else:
        objective = MNISTTask(*load_mnist(data), preset=preset)
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(directions=objective.directions, sampler=sampler)
    if preset == "paper":
        study.enqueue_trial(PAPER_POINTS[task])
    started = time.process_time()
    study.optimize(objective, n_trials=1 if preset == "paper" else N_RANDOM_TRIALS)
    return (time.process_time() - started) / len(study.trials)
