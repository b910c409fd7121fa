"""The data that ``optuna-mobo ensemble --data`` names."""

from pathlib import Path
from typing import Any

from optuna_mobo._extras import requires

with requires("ensemble"):
    from sklearn import datasets

    from .._tables.reader import read_table
    from ..ensemble._german import load_german_credit

_BUNDLED = {
    "breast-cancer": datasets.load_breast_cancer,
    "digits": datasets.load_digits,
    "iris": datasets.load_iris,
    "wine": datasets.load_wine,
}
_NAMES = (*_BUNDLED, "german")
_DECIMAL_MARKS = {"point": ".", "comma": ",", None: None}


def load_dataset(
    data: str, target: str | None, encoding: str | None, decimal: str | None
) -> tuple[Any, Any]:
    if target is None and (encoding or decimal):
        raise ValueError("--encoding and --decimal describe a table, which needs --target too.")
    if target is None and data in _NAMES:
        return load_german_credit() if data == "german" else _BUNDLED[data](return_X_y=True)

    path = Path(data).expanduser()
    if path.is_dir() or not path.exists():
        if data in _NAMES:
            raise ValueError("--target names a column of your own table. Pass --data FILE too.")
        raise FileNotFoundError(f"--data {data} is neither a file nor one of {', '.join(_NAMES)}.")
    if target is not None:
        if not target.strip():
            raise ValueError("--target must be a column's name, but it is empty.")
        return read_table(path, target, encoding=encoding, decimal=_DECIMAL_MARKS[decimal])
    try:
        return load_german_credit(path)
    except ValueError as error:
        raise ValueError(f"Name the column to predict with --target. {error}") from error
