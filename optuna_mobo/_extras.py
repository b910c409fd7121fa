"""Turn a failed import of an optional dependency into the name of the extra to install."""

from collections.abc import Iterator
from contextlib import contextmanager


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


@contextmanager
def requires(extra: str) -> Iterator[None]:
    """Wrap the imports that the extra called ``extra`` provides."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{error}. Install the '{extra}' extra of optuna-mobo: "
            f'run `pip install ".[{extra}]"` in its source folder.',
            name=error.name,
        ) from error
