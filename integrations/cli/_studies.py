"""Which study a run belongs to. It is resumed only if its values came from the same black boxes."""

import hashlib
from argparse import Namespace
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import optuna

from optuna_mobo._problem_builder.sources import check_sources, directions_of, read_sources

from .._task import Task
from ._console import as_typed, say
from ._secrets import shown
from ._storage import load_study, open_storage

TASK_KEY = "optuna_mobo:task"
_COLUMNS_KEY = "optuna_mobo:columns"
_LONGEST_SUFFIX = 80

Attributes = dict[str, Any]


@dataclass
class Studies:
    """The studies of a storage, as one run sees them.

    Attributes:
        name: What the user asked for, or else a name made of the options.
        existing: The user attributes of each study that is there already.
        sources: The studies that ``--warm-start`` names.
    """

    args: Namespace
    name: str
    existing: dict[str, Attributes]
    sources: list[optuna.Study]

    @classmethod
    def look(cls, args: Namespace, *traits: str) -> "Studies":
        """Creates nothing. ``traits`` are the task's own options, for the name."""
        place = args.warm_start_storage or args.storage
        sources = [load_study(place, name, "--warm-start") for name in args.warm_start]
        existing = {}
        with suppress(OSError, ValueError):  # None yet. Any other cause shows when it is opened.
            studies = open_storage(args.storage, create=False).get_all_studies()
            existing = {study.study_name: study.user_attrs for study in studies}
        return cls(args, _name(args, traits), existing, sources)

    def with_traits(self, *traits: str) -> "Studies":
        return replace(self, name=_name(self.args, traits))

    def data_without_columns(self) -> str | None:
        """The fingerprint in a study that does not record its columns, as none did in 0.1.0."""
        attributes = self.existing.get(self.name, {})
        return None if _COLUMNS_KEY in attributes else _data(attributes)

    def open(self, task: Task, columns: str | None = None, **settings: Any) -> optuna.Study:
        """The study for ``task``. ``columns`` tells apart the uses of one table."""
        settings = {
            "task": self.args.command,
            "data": task._fingerprint(),
            "preset": self.args.preset,
            "seed": self.args.seed,
            "constraints": list(task.constraints),
        } | settings
        name = self._name_for(settings["data"], columns)
        if not self.args.adds_trials and name not in self.existing:
            open_storage(self.args.storage, create=False)
            raise ValueError(
                f"--n-trials 0 needs a study that has run, but {shown(self.args.storage)} has no "
                f"{name!r}, only {list(self.existing)}. Repeat the options of that run."
            )
        if name in self.args.warm_start and not self.args.warm_start_storage:
            raise ValueError(f"The study {name!r} cannot start from itself. Give a --study-name.")
        sources = read_sources(self.sources) or []
        check_sources(sources, task.directions, list(task.objectives))
        study = optuna.create_study(
            storage=open_storage(self.args.storage, create=True),
            study_name=name,
            directions=task.directions,
            load_if_exists=True,
        )
        stored = study.user_attrs.get(TASK_KEY)
        directions = directions_of(study)
        if stored is None and not study.trials and directions == task.directions:
            study.set_metric_names(list(task.objectives))
            study.set_user_attr(TASK_KEY, settings)
            if columns is not None:
                study.set_user_attr(_COLUMNS_KEY, columns)
        elif stored != settings:
            raise ValueError(
                f"The study {name!r} {_difference(stored, settings)}, so the results "
                "would not be comparable. Choose another --study-name or --storage."
            )
        return study

    def _name_for(self, data: str, columns: str | None) -> str:
        """A table's first use has the plain name, and each other use adds its columns to it."""
        if self.args.study_name or columns is None:
            return self.name
        digest = hashlib.sha256(columns.encode()).hexdigest()[:8]
        short = len(columns) <= _LONGEST_SUFFIX
        own = f"{self.name}-{columns if short else f'{columns[:_LONGEST_SUFFIX]}-{digest}'}"
        if own in self.existing:
            return own
        first = self.existing.get(self.name)
        if first is None or _data(first) == data or first.get(_COLUMNS_KEY) == columns:
            return self.name
        say(f"The study {self.name} is of other columns or rows, so this run gets its own.")
        return own


def _name(args: Namespace, traits: Sequence[str]) -> str:
    parts = [args.command, as_typed(Path(args.data).stem), args.preset, args.sampler, *traits]
    parts += ["decoupled"] * args.decoupled + ["warm"] * bool(args.warm_start)
    parts += [f"seed{args.seed}"] * bool(args.seed)
    return args.study_name or "-".join(filter(None, parts))


def _data(attributes: Attributes) -> str | None:
    return attributes.get(TASK_KEY, {}).get("data")


def _difference(stored: Attributes | None, settings: Attributes) -> str:
    if stored is None:
        return "was not made by this command"
    key = next(key for key in stored | settings if stored.get(key) != settings.get(key))
    if key == "data":
        return "was run on other data"
    before, now = (repr(found[key]) if key in found else "unset" for found in (stored, settings))
    return f"was run with {key} {before}, not {now}"
