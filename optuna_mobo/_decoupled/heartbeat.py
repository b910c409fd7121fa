"""Heartbeats for requests that overlap, as ``study.optimize`` records them for its own trials."""

import inspect
import threading
import time
import weakref
from typing import Any

import optuna
from optuna import Study
from optuna.trial import Trial

from optuna_mobo._study.optuna_compat import ask_as_optimize_does, id_of, storage_of


class Heartbeat:
    """Starts trials, and records their heartbeats until they, this object or its process end."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._storage: Any = storage_of(study)
        self._interval = getattr(self._storage, "get_heartbeat_interval", lambda: None)()
        self._open: list[int] = []  # Trial ids. A thread beats for as long as there are any.
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Study]]:
        return Heartbeat, (self._study,)

    def fail_abandoned_trials(self) -> None:
        """Call ``fail_stale_trials``, without Optuna's warning that it is experimental."""
        inspect.unwrap(optuna.storages.fail_stale_trials)(self._study)

    def ask(self) -> Trial:
        if self._interval is None:
            return self._study.ask()
        trial = ask_as_optimize_does(self._study)
        self._storage.record_heartbeat(id_of(trial))
        with self._lock:
            if not self._open:
                arguments = weakref.ref(self), self._interval
                threading.Thread(target=_keep_beating, args=arguments, daemon=True).start()
            self._open.append(id_of(trial))
        return trial

    def beat(self) -> bool:
        """Record a heartbeat for each open trial, and return whether there was any."""
        with self._lock:
            get_trial = self._storage.get_trial
            self._open = [i for i in self._open if not get_trial(i).state.is_finished()]
            for trial_id in self._open:
                self._storage.record_heartbeat(trial_id)
            return bool(self._open)


def _keep_beating(reference: "weakref.ref[Heartbeat]", interval: float) -> None:
    """Beat until no trial is open. The reference is weak, so that the optimizer can be freed."""
    while True:
        time.sleep(interval)
        if (heartbeat := reference()) is None or not heartbeat.beat():
            return
        del heartbeat
