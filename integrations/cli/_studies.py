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
from ._secrets import mask_password
from ._storage import load_study, open_storage

TASK_KEY = "optuna_mobo:task"
_COLUMNS_KEY = "optuna_mobo:columns"
_MAX_SUFFIX_LENGTH = 80  # characters of columns in a study's name; a guess, but names are stored

Attributes = dict[str, Any]


@dataclass
class Studies:
    """The studies of a storage, as one run sees them.

    Attributes:
        name: The user's ``--study-name``, or else a name made of the options.
        existing: The user attributes of each study that is there already.
        sources: The studies that ``--warm-start`` names.
    """

    args: Namespace
    name: str
    existing: dict[str, Attributes]
    sources: list[optuna.Study]

    @classmethod
    def look(cls, args: Namespace, *traits: str) -> "Studies":
        """Return the studies that exist already, without creating a study or a storage.

        ``traits`` are words for the task's own options, such as ``constrained``. They become part
        of the default name.
        """
        location = args.warm_start_storage or args.storage
        sources = [load_study(location, name, "--warm-start") for name in args.warm_start]
        existing = {}
        with suppress(OSError, ValueError):  # None yet. Any other cause shows when it is opened.
            studies = open_storage(args.storage, create=False).get_all_studies()
            existing = {study.study_name: study.user_attrs for study in studies}
        return cls(args, _name(args, traits), existing, sources)

    def with_traits(self, *traits: str) -> "Studies":
        """Return a copy whose default name has other ``traits``."""
        return replace(self, name=_name(self.args, traits))

    def old_release_fingerprint(self) -> str | None:
        """Return the study's data fingerprint if it records no columns, as in release bd79692."""
        attributes = self.existing.get(self.name, {})
        return None if _COLUMNS_KEY in attributes else _data_fingerprint(attributes)

    def open(self, task: Task, columns: str | None = None, **settings: Any) -> optuna.Study:
        """Create or resume the study for ``task``, and raise if its ``settings`` have changed.

        ``columns`` names the target and the dropped or kept columns, to tell apart the uses of one
        table.
        """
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
                f"--n-trials 0 needs a study that has run, but {mask_password(self.args.storage)} "
                f"has no {name!r}, only {list(self.existing)}. Repeat the options of that run."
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
        if stored is None and not study.trials and directions_of(study) == task.directions:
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
        """Return the study's name: plain for a table's first use, and with ``columns`` after."""
        if self.args.study_name or columns is None:
            return self.name
        suffix = columns
        if len(columns) > _MAX_SUFFIX_LENGTH:
            digest = hashlib.sha256(columns.encode()).hexdigest()[:8]
            suffix = f"{columns[:_MAX_SUFFIX_LENGTH]}-{digest}"
        suffixed = f"{self.name}-{suffix}"
        if suffixed in self.existing:
            return suffixed
        first = self.existing.get(self.name)
        if first is None or _data_fingerprint(first) == data or first.get(_COLUMNS_KEY) == columns:
            return self.name
        say(f"The study {self.name} used different data, so this run gets its own study.")
        return suffixed


def _name(args: Namespace, traits: Sequence[str]) -> str:
    """Return ``--study-name``, or else a name such as ``ensemble-iris-quick-qpots``."""
    parts = [args.command, as_typed(Path(args.data).stem), args.preset, args.sampler, *traits]
    flags = {"decoupled": args.decoupled, "warm": args.warm_start, f"seed{args.seed}": args.seed}
    parts += [word for word, is_set in flags.items() if is_set]
    return args.study_name or "-".join(filter(None, parts))


def _data_fingerprint(attributes: Attributes) -> str | None:
    return attributes.get(TASK_KEY, {}).get("data")


def _difference(stored: Attributes | None, settings: Attributes) -> str:
    """Return the words that say how a study's ``stored`` settings differ from this run's."""
    if stored is None:
        return "was not made by this command"
    key = next(key for key in stored | settings if stored.get(key) != settings.get(key))
    if key == "data":
        return "was run on other data"
    before, now = (repr(side[key]) if key in side else "unset" for side in (stored, settings))
    return f"was run with {key} {before}, not {now}"
