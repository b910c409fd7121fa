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
from optuna_mobo.visualization._save import key_of


class Snapshot(NamedTuple):
    """Figures are drawn from this, so they cannot write to the user's storage."""

    name: str
    directions: Sequence[StudyDirection]
    metric_names: list[str] | None
    trials: list[FrozenTrial]

    def study(self) -> optuna.Study:
        storage = optuna.storages.InMemoryStorage()
        study_id = storage.create_new_study(self.directions, self.name)
        for trial in self.trials:
            storage.create_new_trial(study_id, trial)
        study = optuna.load_study(study_name=self.name, storage=storage)
        if self.metric_names and len(self.metric_names) == len(self.directions):
            study.set_metric_names(self.metric_names)
        return study

    def results(self) -> Hashable:
        ends = [trial.datetime_complete for trial in self.trials if trial.state.is_finished()]
        return len(ends), tuple(ends[-1:]), tuple(self.metric_names or ())

    def reports(self) -> Hashable:
        running = (trial for trial in self.trials if not trial.state.is_finished())
        return self.results(), repr([(t.intermediate_values, t.system_attrs) for t in running])


@dataclass
class _Group:
    """Figures that change together."""

    draw: Callable[[optuna.Study], Iterable[Any]]
    version_of: Callable[[Snapshot], Hashable]
    version: Hashable = None
    is_waiting: bool = False
    figures: dict[str, str] = field(default_factory=dict)

    def redraw(self, snapshot: Snapshot) -> None:
        try:
            figures = self.draw(snapshot.study())
            self.figures = {key_of(figure): figure.to_json() for figure in figures}
        except Exception:  # Nobody waits for the result, so the error would be lost.
            traceback.print_exc()
        finally:
            self.is_waiting = False


class LiveFigures:
    """One thread draws for all studies, so the dashboard takes at most one core from a search."""

    def __init__(self) -> None:
        self._groups: dict[int, list[_Group]] = {}
        self._lock, self._drawer = threading.Lock(), ThreadPoolExecutor(max_workers=1)

    def latest(self, study_id: int, snapshot: Snapshot) -> dict[str, str]:
        """Each figure's JSON by its key, at once. Those that are out of date will be redrawn."""
        with self._lock:
            groups = self._groups.setdefault(study_id, _new_groups())
            for group in groups:
                if not group.is_waiting and group.version != (now := group.version_of(snapshot)):
                    group.version, group.is_waiting = now, True
                    self._drawer.submit(group.redraw, snapshot)
            return {key: figure for group in groups for key, figure in group.figures.items()}

    def wait(self) -> None:
        """Until what is being redrawn is done."""
        self._drawer.submit(lambda: None).result()


def _new_groups() -> list[_Group]:
    return [
        _Group(_overview.of_results, Snapshot.results),
        _Group(_overview.of_reports, Snapshot.reports),
    ]
