"""A running trial's reports, kept by its own process, and when each is written to the storage.

A step must cost little however many there are. So the trial is loaded once, each stored report is a
small record of its own, and late in a long training only some are stored.
"""

import math
import threading
import time
from weakref import WeakKeyDictionary

from optuna import Study
from optuna.trial import FrozenTrial, Trial

from optuna_mobo._errors import warn
from optuna_mobo._study import optuna_compat, records
from optuna_mobo._study.observed import names_of
from optuna_mobo._study.reports import Reports

_SECONDS_BETWEEN_USER_ATTRS = 2.0  # of a report that is not stored; by hand


def n_kept(n_reports: int, all_up_to: int = 100, growth: float = 1.05) -> int:
    """Return how many of a trial's first ``n_reports`` reports are due to be stored.

    After the first ``all_up_to``, one is stored whenever their number has grown by ``growth``.
    """
    late = math.log(max(1.0, n_reports / all_up_to), growth)
    return min(n_reports, all_up_to) + math.floor(late)


class ReportLog:
    """One trial's reports. It must not refer to its ``Trial``, or neither would ever be freed."""

    def __init__(self, study: Study, stored: FrozenTrial) -> None:
        self.n_objectives = k = len(study.directions)
        self.names = names_of(study)
        self.points = records.read_points(stored)  # those that are stored
        self.first_plan = self.n_steps = records.read_plan(stored)
        self.step = max(self.points, default=-1)  # the latest
        self.has_restarted = self.plan_is_exact = False
        self.n_writes = 0
        self._values = list(self.points.get(self.step, [None] * k))  # at the latest step
        self._latest = list(self._values)  # at any step
        self._n_reports = len(self.points)
        self._inherited = [] if self.points else list(stored.intermediate_values)  # by a retry
        self._user_attrs: dict[str, str] = {}
        self._user_attrs_written_at = time.monotonic()

    def plan(self, trial: Trial, n_steps: int | None, is_exact: bool = False) -> None:
        """Note the planned ``n_steps``. Unless it ``is_exact``, the last step may be one less."""
        self.n_steps, self.plan_is_exact = n_steps, is_exact
        if self.first_plan is None and n_steps is not None:
            records.write_plan(trial.study, trial, n_steps)
            self.first_plan = n_steps

    def restart(self, trial: Trial) -> None:
        """End the curve here, because the reported steps have gone back."""
        self.store(trial)
        self.has_restarted = True

    def add(self, trial: Trial, step: int, values: list[float | None]) -> None:
        """Add a report at the latest step or a later one, and store it if that is due."""
        if self.step < 0:  # A resumed training is stored as sparsely as if it had never stopped.
            self._n_reports = sum(earlier < step for earlier in self._inherited)
        if step > self.step:
            if _changes_finiteness(self._latest, values):  # Store both ends of a run of NaN.
                self.store(trial)
            self.step, self._values = step, [None] * self.n_objectives
            self._n_reports += 1
        is_due = n_kept(self._n_reports) > n_kept(self._n_reports - 1)
        is_due |= len(self.points) < 3  # They show the interval between reports.
        is_last = step <= (self.n_steps or math.inf) <= step + 1  # Steps count from 0 or from 1.
        is_due = is_due or is_last or _changes_finiteness(self._latest, values)
        for index, (old, new) in enumerate(zip(self._values, values, strict=True)):
            if new is not None and old is None:
                self._values[index] = self._latest[index] = new
            elif new is not None and repr(new) != repr(old):
                warn(f"{self.names[index]} was reported twice at one step. Using the first value.")
        if is_due:
            self.store(trial)
        elif time.monotonic() - self._user_attrs_written_at > _SECONDS_BETWEEN_USER_ATTRS:
            self._write_user_attrs(trial)

    def store(self, trial: Trial) -> None:
        """Make sure that the storage has the latest report."""
        step, values = self.step, self._values
        if step < 0 or repr(self.points.get(step)) == repr(values):
            return
        records.write_point(trial.study, trial, step, values)
        self.points[step], self.n_writes = list(values), self.n_writes + 1
        self._write_user_attrs(trial)
        is_new = step not in optuna_compat.as_cached(trial).intermediate_values
        if self.n_objectives == 1 and values[0] is not None and is_new:
            trial.report(values[0], step)  # for Optuna's plots and samplers

    def reports(self) -> Reports:
        return Reports.of(self.points, self.n_objectives, self.first_plan)

    def _write_user_attrs(self, trial: Trial) -> None:
        """Copy the latest values to the trial's user attributes, for people to read."""
        pairs = zip(["at_step", *self.names], [float(self.step), *self._latest], strict=True)
        for name, value in pairs:
            if value is not None and self._user_attrs.get(name) != repr(value):
                records.show_value(trial.study, trial, f"reported_{name}", value)
                self._user_attrs[name] = repr(value)
        self._user_attrs_written_at = time.monotonic()


def _changes_finiteness(before: list[float | None], after: list[float | None]) -> bool:
    """Return whether an objective gets its first value, or goes from finite to not, or back."""
    return any(
        new is not None and (old is None or math.isfinite(old) != math.isfinite(new))
        for old, new in zip(before, after, strict=True)
    )


_logs: WeakKeyDictionary[Trial, ReportLog] = WeakKeyDictionary()
_lock = threading.Lock()


def log_of(trial: Trial) -> ReportLog | None:
    """Return the trial's log, or ``None`` if the trial ended before this process had one."""
    if (log := _logs.get(trial)) is None:
        if (stored := records.fresh(trial.study, trial)).state.is_finished():
            return None
        log = ReportLog(trial.study, stored)
        with _lock:
            _logs[trial] = log
    return log


def close_log(study: Study, number: int) -> None:
    """Store the last report of a trial that is about to end."""
    with _lock:
        trials = [trial for trial in _logs if trial.study is study and trial.number == number]
        logs = [_logs.pop(trial) for trial in trials]
    for trial, log in zip(trials, logs, strict=True):
        log.store(trial)
