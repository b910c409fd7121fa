"""The command's overhead, as pairs of CPU seconds: ours, then the peer's."""

import gc
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlencode
from wsgiref.util import setup_testing_defaults

import optuna
import optuna_dashboard

from optuna_mobo.integrations.cli._dashboard import create_app
from optuna_mobo.integrations.cli._live_reports import LiveReports

# The sizes of the dashboard's test, all by hand.
N_TRIALS = 500
N_STUDIES = 20
N_POLLS = 10


def process_seconds(*command: str) -> float:
    """Run the command, and return its user and system time."""
    before = os.times()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return sum(after[2:4]) - sum(before[2:4])  # These fields are the child processes'.


def constrained_study(storage: optuna.storages.BaseStorage) -> int:
    """Add a constrained study of random trials to ``storage``, and return its id."""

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


def get(app: Any, path: str, query: str = "") -> Any:
    request = {"PATH_INFO": path, "QUERY_STRING": query}
    setup_testing_defaults(request)
    return json.loads(b"".join(app(request, lambda *response: None)))


def study_poll(app: Any, study_id: int) -> Callable[[], None]:
    """Return the poll for new trials by a study's page that has them all."""

    def poll() -> None:
        detail = get(app, f"/api/studies/{study_id}", f"after={N_TRIALS}")
        assert detail["best_trials"] and not detail["trials"]

    return poll


def report_poll(app: Any, study_id: int, reports: LiveReports) -> Callable[[], None]:
    """Return the poll by a report's page that is up to date."""
    get(app, path := f"/report/{study_id}/parts")
    reports.wait()
    query = urlencode({name: part["version"] for name, part in get(app, path)["parts"].items()})

    def poll() -> None:
        assert not get(app, path, query)["parts"]

    return poll


def poll_timer(app: Any, poll: Callable[[], None], cached: bool) -> Callable[[], float]:
    """Return a timer of ``poll``.

    The dashboard caches trials for ten seconds. ``cached`` says whether the poll hits that cache.
    """

    def seconds() -> float:
        poll()
        app._inmemory_cache._trials_cache.clear()
        if cached:
            poll()
        gc.collect()  # Otherwise one side would be charged for collecting the other's garbage.
        start, n_polls = time.process_time(), N_POLLS if cached else 1
        for _ in range(n_polls):
            poll()
        return (time.process_time() - start) / n_polls

    return seconds


def help_text(round: int) -> tuple[float, float]:
    command = str(Path(sys.executable).with_name("optuna-mobo"))
    ours = process_seconds(command, "--help")
    return ours, process_seconds(sys.executable, "-c", "import optuna")


def idle_poll(page: str, cached: bool, round: int) -> tuple[float, ...]:
    with tempfile.TemporaryDirectory() as folder:
        storage = optuna.storages.RDBStorage(f"sqlite:///{folder}/study.db")
        for _ in range(N_STUDIES - 1):
            optuna.create_study(storage=storage).optimize(lambda trial: 0.0, n_trials=1)
        study_id, reports = constrained_study(storage), LiveReports()
        ours, stock = create_app(storage, reports), optuna_dashboard.wsgi(storage)
        poll = (
            study_poll(ours, study_id) if page == "study" else report_poll(ours, study_id, reports)
        )
        sides = (ours, poll), (stock, study_poll(stock, study_id))
        timers = [poll_timer(*side, cached=cached) for side in sides]
        return tuple(min(timer(), timer()) for timer in timers)  # The first loads code.
