"""The time and storage of one report and one stopping decision, as a training gets long."""

import math
import tempfile
import time
from pathlib import Path

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage

from benchmarks.problems.base import Array
from optuna_mobo import report, should_prune

N_STEPS = 5000  # by hand
SPANS = (10, 100), (4000, N_STEPS), (0, N_STEPS)  # early steps, late steps and all


def per_step(backend: str, n_objectives: int, is_ours: bool) -> Array:
    """Return the wall milliseconds and bytes of a step, with shape ``(spans, 2)``.

    Optuna's side uses its cheapest pruner.
    """
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "study")
        journal = JournalStorage(JournalFileBackend(str(path))) if backend == "journal" else None
        study = optuna.create_study(
            storage=journal or f"sqlite:///{path}",
            directions=["minimize"] * n_objectives,
            sampler=optuna.samplers.RandomSampler(0),
            pruner=optuna.pruners.NopPruner(),
        )
        for number in range(6):  # The last is the best, and reports every step.
            trial, totals = study.ask(), []
            trial.suggest_float("x", 0, 1)
            for step in range(0, N_STEPS, 1 if number == 5 else 100):
                totals.append((1000 * time.perf_counter(), path.stat().st_size))
                values = [math.exp(-step / 1000) + 1 / (number + 1), 100.0][:n_objectives]
                if is_ours:
                    report(trial, values, step)
                    should_prune(trial)
                else:
                    trial.report(values[0], step)
                    trial.should_prune()
            totals.append((1000 * time.perf_counter(), path.stat().st_size))
            study.tell(trial, values)
    return np.array(
        [np.subtract(totals[end], totals[start]) / (end - start) for start, end in SPANS]
    )
