"""What ``study.optimize`` does for a storage with a heartbeat, for requests that overlap."""

import inspect
import threading
import time
import weakref
from typing import Any

import optuna
from optuna import Study
from optuna.trial import Trial


class Heartbeat:
    """Starts trials, and vouches for them until they end, or this object or its process does."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._storage: Any = study._storage
        self._interval = getattr(self._storage, "get_heartbeat_interval", lambda: None)()
        self._open: list[int] = []  # Trial ids. A thread beats for as long as there are any.
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[Study]]:
        return Heartbeat, (self._study,)

    def fail_abandoned_trials(self) -> None:
        """Unwrapped, since Optuna warns at each call that the function is experimental."""
        inspect.unwrap(optuna.storages.fail_stale_trials)(self._study)

    def ask(self) -> Trial:
        if self._interval is None:
            return self._study.ask()
        local = self._study._thread_local  # Outside its loop, Optuna warns that nobody will beat.
        before, local.in_optimize_loop = local.in_optimize_loop, True
        try:
            trial = self._study.ask()
        finally:
            local.in_optimize_loop = before
        self._storage.record_heartbeat(trial._trial_id)
        with self._lock:
            if not self._open:
                arguments = weakref.ref(self), self._interval
                threading.Thread(target=_keep_beating, args=arguments, daemon=True).start()
            self._open.append(trial._trial_id)
        return trial

    def beat(self) -> bool:
        """Whether any trial is still open."""
        with self._lock:
            self._open = [
                i for i in self._open if not self._storage.get_trial(i).state.is_finished()
            ]
            for trial_id in self._open:
                self._storage.record_heartbeat(trial_id)
            return bool(self._open)


def _keep_beating(owner: "weakref.ref[Heartbeat]", interval: float) -> None:
    while True:
        time.sleep(interval)
        if (heartbeat := owner()) is None or not heartbeat.beat():
            return
        del heartbeat
