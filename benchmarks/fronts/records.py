"""The raw trials of a run, and their cache: one JSON file a run."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import NamedTuple

from benchmarks.fronts.problem import Outcome, Params


class Setting(NamedTuple):
    noisy: bool
    batch: int


SETTINGS = {
    "noiseless": Setting(noisy=False, batch=1),
    "noisy": Setting(noisy=True, batch=1),
    "batch": Setting(noisy=False, batch=4),
    "noisy-batch": Setting(noisy=True, batch=4),
}


class Key(NamedTuple):
    """The identity of a run."""

    problem: str
    setting: str
    method: str
    seed: int


@dataclass(frozen=True)
class Trial:
    """One evaluation: what the sampler was told, the noiseless truth, and the suggestion's cost."""

    params: Params
    observed: Outcome
    truth: Outcome
    cpu_seconds: float


@dataclass(frozen=True)
class Record:
    """A finished run. ``recommended`` holds the truth at the recommended points, once scored."""

    problem: str
    trials: list[Trial]
    recommended: list[Outcome] | None = None

    @property
    def cpu_seconds(self) -> float:
        """The time spent in the sampler, without the evaluations."""
        return sum(trial.cpu_seconds for trial in self.trials)


def path_of(directory: Path, key: Key) -> Path:
    return directory / "runs" / key.problem / key.setting / f"{key.method}.{key.seed}.json"


def save(directory: Path, key: Key, record: Record) -> None:
    write_json(path_of(directory, key), asdict(record))


def write_json(path: Path, document: object) -> None:
    """Write atomically, so that neither an interruption nor a reader sees half a record."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.tmp")
    draft.write_text(json.dumps(document))
    draft.replace(path)


def load(directory: Path, key: Key) -> Record | None:
    path = path_of(directory, key)
    if not path.exists():
        return None
    raw = json.loads(path.read_text())
    trials = [
        Trial(t["params"], Outcome(*t["observed"]), Outcome(*t["truth"]), t["cpu_seconds"])
        for t in raw["trials"]
    ]
    points = raw["recommended"]
    return Record(raw["problem"], trials, None if points is None else [Outcome(*p) for p in points])


def load_all(directory: Path) -> dict[Key, Record]:
    keys = [_key_of(path) for path in sorted(directory.glob("runs/*/*/*.json"))]
    return {key: record for key in keys if (record := load(directory, key))}


def _key_of(path: Path) -> Key:
    method, seed = path.stem.rsplit(".", 1)
    return Key(path.parent.parent.name, path.parent.name, method, int(seed))
