"""The reports that pages are showing, renewed in the background."""

import html
import threading
import traceback
import uuid
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import optuna
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from optuna_mobo.visualization._report import page


class Snapshot(NamedTuple):
    """A study's contents. Reports are made from it, so they cannot write to the storage."""

    name: str
    directions: Sequence[StudyDirection]
    metric_names: list[str] | None
    trials: list[FrozenTrial]

    def study(self) -> optuna.Study:
        """Return a copy of the study in memory."""
        storage = optuna.storages.InMemoryStorage()
        study_id = storage.create_new_study(self.directions, self.name)
        for trial in self.trials:
            storage.create_new_trial(study_id, trial)
        study = optuna.load_study(study_name=self.name, storage=storage)
        if self.metric_names and len(self.metric_names) == len(self.directions):
            study.set_metric_names(self.metric_names)
        return study

    def results_version(self) -> Hashable:
        """Return a value that changes when a trial ends or the metrics are renamed."""
        ends = [trial.datetime_complete for trial in self.trials if trial.state.is_finished()]
        return len(ends), tuple(ends[-1:]), tuple(self.metric_names or ())

    def trials_version(self) -> Hashable:
        """Return a value that also changes when a trial starts or reports."""
        running = (trial for trial in self.trials if not trial.state.is_finished())
        reports = [(trial.intermediate_values, trial.system_attrs) for trial in running]
        return self.results_version(), repr(reports)


class Rendered(NamedTuple):
    version: str = ""  # by which a page says that it has this already
    html: str = ""


@dataclass
class _Part:
    """Sections of a report that change together."""

    render: Callable[[optuna.Study], str]
    version_of: Callable[[Snapshot], Hashable]
    version: Hashable = None
    is_renewing: bool = False
    latest: Rendered = Rendered()  # noqa: RUF009

    def renew(self, snapshot: Snapshot) -> None:
        try:
            text = self.render(snapshot.study())
        except Exception as error:  # Nobody waits for the result, so the error would be lost.
            traceback.print_exc()
            text = f"<section>This cannot be shown. {html.escape(str(error))}</section>"
        self.latest, self.is_renewing = Rendered(uuid.uuid4().hex, text), False


class LiveReports:
    """A cache of reports. One thread renews them all, to take at most one core from a search."""

    def __init__(self) -> None:
        self._parts: dict[int, dict[str, _Part]] = {}
        self._lock, self._worker = threading.Lock(), ThreadPoolExecutor(max_workers=1)
        self._last_job = self._worker.submit(lambda: None)

    def latest(self, study_id: int, snapshot: Snapshot) -> tuple[dict[str, Rendered], bool]:
        """Return a study's parts at once, and whether newer ones are on their way."""
        new = {
            "results": _Part(page.render_results, Snapshot.results_version),
            "trials": _Part(page.render_trials, Snapshot.trials_version),
        }
        with self._lock:
            parts = self._parts.setdefault(study_id, new)
            for part in parts.values():
                if not part.is_renewing and part.version != (now := part.version_of(snapshot)):
                    part.version, part.is_renewing = now, True
                    self._last_job = self._worker.submit(part.renew, snapshot)
            is_outdated = any(part.is_renewing for part in parts.values())
            return {name: part.latest for name, part in parts.items()}, is_outdated

    def forget(self, study_id: int) -> None:
        with self._lock:
            self._parts.pop(study_id, None)

    @property
    def is_busy(self) -> bool:
        return not self._last_job.done()

    def wait(self) -> None:
        """Block until the queued parts have been renewed."""
        self._last_job.result()
