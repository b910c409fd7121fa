"""What the command costs beside its peers: ``python -m benchmarks.overhead``.

The help is compared with importing Optuna, and an idle dashboard's poll with the stock
dashboard's. Each side is timed in alternating rounds, and the medians of CPU time are divided.
"""

import gc
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from wsgiref.util import setup_testing_defaults

import optuna
import optuna_dashboard

from optuna_mobo.integrations.cli._dashboard import create_app

ROUNDS = 5
N_TRIALS = 500
POLLS = 10

Timer = Callable[[], float]


def process(*command: str) -> Timer:
    def seconds() -> float:
        before = os.times()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        after = os.times()
        return sum(after[2:4]) - sum(before[2:4])  # the children's user and system time

    return seconds


def constrained_study(storage: optuna.storages.BaseStorage) -> int:
    def objective(trial: optuna.Trial) -> tuple[float, float]:
        x = [trial.suggest_float(f"x{i}", 0, 1) for i in range(5)]
        trial.set_constraint("limit", x[2] - 0.5)
        return x[0] + x[1], 1 - x[0] + x[3]

    sampler = optuna.samplers.RandomSampler(0)
    scratch = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
    scratch.optimize(objective, n_trials=N_TRIALS)
    study = optuna.create_study(storage=storage, directions=scratch.directions)
    study.add_trials(scratch.trials)
    return study._study_id


def polls(app: Any, study_id: int, *, cached: bool) -> Timer:
    """A page that has every trial asks for more. The dashboard caches trials for ten seconds."""

    def poll() -> None:
        request = {"PATH_INFO": f"/api/studies/{study_id}", "QUERY_STRING": f"after={N_TRIALS}"}
        setup_testing_defaults(request)
        detail = json.loads(b"".join(app(request, lambda *response: None)))
        assert detail["best_trials"] and not detail["trials"]

    def seconds() -> float:
        app._inmemory_cache._trials_cache.clear()
        if cached:
            poll()
        gc.collect()  # Or one side pays for the other's garbage.
        start, n_polls = time.process_time(), POLLS if cached else 1
        for _ in range(n_polls):
            poll()
        return (time.process_time() - start) / n_polls

    return seconds


def compare(name: str, ours: Timer, peer: Timer) -> None:
    rounds = [(ours(), peer()) for _ in range(ROUNDS)]
    own, peers = (statistics.median(side) for side in zip(*rounds, strict=True))
    print(f"{name:<32}{1000 * own:>8.1f}{1000 * peers:>8.1f}{own / peers:>8.2f}")


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    print(f"{'CPU milliseconds':<32}{'ours':>8}{'peer':>8}{'ratio':>8}")
    command = str(Path(sys.executable).with_name("optuna-mobo"))
    compare("--help", process(command, "--help"), process(sys.executable, "-c", "import optuna"))
    with tempfile.TemporaryDirectory() as folder:
        storage = optuna.storages.RDBStorage(f"sqlite:///{folder}/study.db")
        study_id = constrained_study(storage)
        apps = create_app(storage), optuna_dashboard.wsgi(storage)
        for name, cached in (
            ("Idle poll, from the cache", True),
            ("Idle poll, cache expired", False),
        ):
            compare(name, *(polls(app, study_id, cached=cached) for app in apps))


if __name__ == "__main__":
    main()
