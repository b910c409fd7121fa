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
