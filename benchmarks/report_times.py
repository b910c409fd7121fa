"""The time to write the report on a long study, from opening its storage to the finished file."""

import tempfile
import time
from pathlib import Path

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend
from pymoo.problems import get_problem

from optuna_mobo.integrations.cli import main

N_TRIALS = 2000
N_INPUTS = 10


def write(n_objectives: int) -> tuple[float, int]:
    """Return the CPU seconds and bytes for random, constrained trials of DTLZ2."""
    x = np.random.default_rng(0).random((N_TRIALS, N_INPUTS))
    y = get_problem("dtlz2", n_var=N_INPUTS, n_obj=n_objectives).evaluate(x)
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(N_INPUTS)}
    with tempfile.TemporaryDirectory() as folder:
        journal, output = str(Path(folder, "study.log")), Path(folder, "report.html")
        storage = optuna.storages.JournalStorage(JournalFileBackend(journal))
        study = optuna.create_study(storage=storage, directions=["minimize"] * n_objectives)
        for row, values in zip(x.tolist(), y.tolist(), strict=True):
            params = dict(zip(space, row, strict=True))
            trial = optuna.create_trial(params=params, distributions=space, values=values)
            trial.set_constraint("limit", row[-1] - 0.8)
            study.add_trial(trial)
        started = time.process_time()
        assert main(["report", journal, "--output", str(output)]) == 0
        seconds = time.process_time() - started
        assert "Suggested setting" in output.read_text(encoding="utf-8")
        return seconds, output.stat().st_size
