"""Open the storage and the study that a command names."""

import re
from contextlib import nullcontext
from pathlib import Path

import optuna
import sqlalchemy
from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock

from optuna_mobo._extras import requires

from ._secrets import mask_password

_SQLITE_MAGIC = b"SQLite format 3\0"
_JOURNAL_MAGIC = b'{"op_code"'
_JOURNAL_SUFFIXES = (".log", ".journal")
_AT_IN_PASSWORD = re.compile(r"([^/]*://[^:/]*:)([^@]*@[^/?]*)(@.*)")
_DRIVER_EXTRAS = {
    "postgresql+psycopg": "postgres",
    "postgresql": "postgres",
    "mysql+pymysql": "mysql",
}


def open_storage(location: str, *, create: bool) -> BaseStorage:
    """Open a database URL, an SQLite file or a journal. Nothing is made unless ``create``."""
    try:
        if "://" not in location:
            return _open_file(Path(location).expanduser(), create)
        url = _parse(location)
        if url.get_backend_name() == "sqlite" and url.database and "uri" not in url.query:
            _check_file(Path(url.database), create)
        return _open_database(url, create)
    # A RuntimeError is a wrong schema, and a TypeError an option that the driver does not know.
    except (sqlalchemy.exc.SQLAlchemyError, RuntimeError, TypeError) as error:
        cause = getattr(error, "orig", error)
        raise ValueError(f"Cannot open the storage {mask_password(location)}: {cause}") from error


def storage_file(location: str) -> Path | None:
    """Return the file that holds the storage, or ``None`` for a database server."""
    if "://" not in location:
        return Path(location).expanduser()
    is_sqlite = location.startswith("sqlite")
    return Path(location.partition(":///")[2].partition("?")[0]) if is_sqlite else None


def load_study(location: str, name: str | None, option: str = "--study-name") -> optuna.Study:
    """Return the study called ``name``, or the storage's only one.

    ``option`` is the command's option that names the study, for the error message.
    """
    storage = open_storage(location, create=False)
    names = optuna.get_all_study_names(storage)
    if not names:
        raise ValueError(f"{mask_password(location)} holds no study.")
    if name in names or (name is None and len(names) == 1):
        return optuna.load_study(study_name=name or names[0], storage=storage)
    problem = "holds several studies" if name is None else f"has no study named {name!r}"
    raise ValueError(f"{mask_password(location)} {problem}. Pass one of {names} as {option}.")


def _check_file(path: Path, create: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"The storage {path} is a folder. Name a file in it.")
    if not path.exists() and not create:
        raise FileNotFoundError(f"The storage {path} does not exist.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The storage's folder {path.parent} does not exist.")


def _open_file(path: Path, create: bool) -> BaseStorage:
    """Open a journal or an SQLite file, told apart by its first bytes or, if new, its suffix."""
    _check_file(path, create)
    start = b""
    if path.exists():
        with path.open("rb") as file:
            start = file.read(len(_SQLITE_MAGIC))
    if start.startswith(_JOURNAL_MAGIC) or (not start and path.suffix in _JOURNAL_SUFFIXES):
        # The default lock is a symbolic link, which Windows reserves for administrators.
        return JournalStorage(JournalFileBackend(str(path), JournalFileOpenLock(str(path))))
    if start not in (b"", _SQLITE_MAGIC):
        raise ValueError(f"The storage {path} is neither an SQLite file nor an Optuna journal.")
    return _open_database(sqlalchemy.URL.create("sqlite", database=str(path)), create)


def _open_database(url: sqlalchemy.URL, create: bool) -> RDBStorage:
    extra = _DRIVER_EXTRAS.get(url.drivername)
    with requires(extra) if extra else nullcontext():
        engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    if not create and not sqlalchemy.inspect(engine).has_table("studies"):
        raise RuntimeError("it is not an Optuna storage, as it has no table of studies.")
    # Optuna passes the URL through `str.format`.
    template = url.render_as_string(hide_password=False).replace("{", "{{").replace("}", "}}")
    return RDBStorage(template, skip_table_creation=not create)


def _parse(url: str) -> sqlalchemy.URL:
    """Return the parsed ``url``, allowing an unescaped @ in its password.

    SQLAlchemy ends a password at its first @, and would look up the rest as a host.
    """
    if match := _AT_IN_PASSWORD.fullmatch(url):
        url = match[1] + match[2].replace("@", "%40") + match[3]
    return sqlalchemy.make_url(url)
