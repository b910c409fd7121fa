"""The figures of the studies that pages are showing, redrawn in the background."""

import threading
import traceback
from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import optuna
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial

from optuna_mobo.visualization import _overview
from optuna_mobo.visualization._save import figure_id


class Snapshot(NamedTuple):
    """A study's contents. Figures are drawn from it, so they cannot write to the storage."""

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

    def reports_version(self) -> Hashable:
        """Return a value that also changes when a running trial reports."""
        running = (trial for trial in self.trials if not trial.state.is_finished())
        reports = [(trial.intermediate_values, trial.system_attrs) for trial in running]
        return self.results_version(), repr(reports)


@dataclass
class _Group:
    """Figures that change together."""

    draw: Callable[[optuna.Study], Iterable[Any]]
    version_of: Callable[[Snapshot], Hashable]
    version: Hashable = None
    is_redrawing: bool = False
    figures: dict[str, str] = field(default_factory=dict)

    def redraw(self, snapshot: Snapshot) -> None:
        try:
            figures = self.draw(snapshot.study())
            self.figures = {figure_id(figure): figure.to_json() for figure in figures}
        except Exception:  # Nobody waits for the result, so the error would be lost.
            traceback.print_exc()
        finally:
            self.is_redrawing = False


class LiveFigures:
    """A cache of figures. One thread redraws them all, to take at most one core from a search."""

    def __init__(self) -> None:
        self._groups: dict[int, list[_Group]] = {}
        self._lock, self._drawer = threading.Lock(), ThreadPoolExecutor(max_workers=1)

    def latest(self, study_id: int, snapshot: Snapshot) -> dict[str, str]:
        """Return each figure's JSON by its id at once, and queue outdated ones for redrawing."""
        with self._lock:
            results = _Group(_overview.result_figures, Snapshot.results_version)
            reports = _Group(_overview.report_figures, Snapshot.reports_version)
            groups = self._groups.setdefault(study_id, [results, reports])
            for group in groups:
                if not group.is_redrawing and group.version != (now := group.version_of(snapshot)):
                    group.version, group.is_redrawing = now, True
                    self._drawer.submit(group.redraw, snapshot)
            return {key: figure for group in groups for key, figure in group.figures.items()}

    def wait(self) -> None:
        """Block until the queued figures have been redrawn."""
        self._drawer.submit(lambda: None).result()
