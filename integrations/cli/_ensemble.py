"""``optuna-mobo ensemble``, and the data that its ``--data`` names."""

import dataclasses
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import Any

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires

from ._console import say
from ._saving import ModelFile
from ._studies import Studies
from ._tuning import tune

with requires("ensemble"):
    import joblib
    from sklearn import datasets

    from .._tables.decoding import folded
    from .._tables.reader import Reading
    from ..ensemble import EnsembleTask, load_german_credit
    from ..ensemble._german import CLASSES

_BUNDLED = {
    "breast-cancer": datasets.load_breast_cancer,
    "digits": datasets.load_digits,
    "iris": datasets.load_iris,
    "wine": datasets.load_wine,
}
_DATA_SET_NAMES = (*_BUNDLED, "german")
_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}
_MODEL_FILE = ModelFile("model.joblib", joblib.dump, "joblib.load({path!r}).predict(rows)")

Data = tuple[Any, Any]


def ensemble(args: Namespace) -> None:
    """Load the data, tune the ensemble, and print the outcome."""
    _MODEL_FILE.check(args)
    traits = ["constrained"] if args.constrained else []
    studies = Studies.look(args, *traits)
    if args.target is None:
        (X, y), columns = _standard_data_set(args), None
    else:
        X, y = _user_table(args, studies)
        columns = _columns_label(args, y.name if args.header else f"column{y.name + 1}")
    task = _task(args, (X, y))
    if args.target is None and args.data not in _DATA_SET_NAMES:
        # The model of a german.data file predicts that file's own codes.
        task._rename_classes({name: code for code, name in CLASSES.items()})
    metric = next(iter(task.objectives))
    if unknown := [name for name, _ in args.within if name not in task.objectives]:
        raise ValueError(f"--within limits {metric} or nodes, not {unknown[0]!r}.")
    target = "a numeric target" if metric == "rmse" else f"{len(set(y))} classes"
    size = f"{len(X):,} rows, {X.shape[1]} features and {target}"
    say(f"Tuning a tree ensemble on {args.data}: {size}.")
    metric_setting = {} if metric == "error" else {"metric": metric}
    studies = studies.with_traits(*metric_setting.values(), *traits)
    tune(task, studies.open(task, columns, **metric_setting), studies.sources, args, _MODEL_FILE)


def _task(args: Namespace, data: Data) -> EnsembleTask:
    return EnsembleTask(
        *data, preset=args.preset, constrained=args.constrained, seed=args.seed, metric=args.metric
    )


def _standard_data_set(args: Namespace) -> Data:
    """Return ``X, y`` of one of scikit-learn's data sets, or of German Credit."""
    if args.encoding or args.decimal or args.drop or args.keep or not args.header:
        raise ValueError(
            "--encoding, --decimal, --no-header, --drop and --keep describe a table, which needs "
            "--target too."
        )
    if args.data in _BUNDLED:
        return _BUNDLED[args.data](return_X_y=True)
    if args.data == "german":
        return load_german_credit()
    path = _data_path(args.data)
    try:
        return load_german_credit(path)
    except ValueError as error:
        raise ValueError(f"Name the column to predict with --target. {error}") from error


def _data_path(data: str) -> Path:
    path = Path(data).expanduser()
    if path.exists() and not path.is_dir():
        return path
    if data in _DATA_SET_NAMES:
        raise ValueError("--target names a column of your own table. Pass --data FILE too.")
    names = ", ".join(_DATA_SET_NAMES)
    raise FileNotFoundError(f"--data {data} is neither a file nor one of {names}.")


def _user_table(args: Namespace, studies: Studies) -> Data:
    """Return ``X, y`` of the user's table, read as its study was first run on it."""
    path = _data_path(args.data)
    if not args.target.strip():
        raise ValueError("--target must be a column's name, but it is empty.")
    decimal = _DECIMAL_MARKS[args.decimal]
    reading = Reading(args.target, args.header, args.drop, args.keep, args.encoding, decimal)
    if args.metric not in (None, "error"):
        return dataclasses.replace(reading, numeric=args.metric == "rmse").read(path, warn)
    fingerprint = studies.old_release_fingerprint()
    if fingerprint and args.header and not (args.drop or args.keep):
        with suppress(ValueError):
            if uncorrected := _uncorrected_table(args, reading, path, fingerprint):
                return uncorrected
    return reading.read(path, warn)


def _uncorrected_table(args: Namespace, reading: Reading, path: Path, digest: str) -> Data | None:
    """Return the table without corrections if only that reading has the study's fingerprint.

    Release bd79692 corrected nothing, and its studies must resume on the same data.
    """
    old_notes: list[str] = []
    notes: list[str] = []
    uncorrected = dataclasses.replace(reading, literal=True).read(path, old_notes.append)
    if _task(args, uncorrected)._fingerprint() != digest:
        return None
    try:
        if _task(args, reading.read(path, notes.append))._fingerprint() == digest:
            return None
    except ValueError as error:
        notes.append(str(error))
    for note in old_notes:
        warn(note)
    changes = " ".join(note for note in notes if note not in old_notes)
    warn(
        "An earlier version started this study, and it carries on with the table as that version "
        "read it. Pass a new --study-name to start again on the corrected table, where this "
        f"differs: {changes or 'Cells such as - and 3+ no longer turn a column into categories.'}"
    )
    return uncorrected


def _columns_label(args: Namespace, target: str) -> str:
    """Return the choice of columns as a part of a study's name, such as ``status-drop-notes``."""
    parts = [target]
    for option, names in (("drop", args.drop), ("keep", args.keep)):
        if names:
            parts += [option, *sorted(map(folded, names))]
    return folded("-".join(parts)).replace(" ", "-")
