"""Import Keras on the user's backend, or on PyTorch if the default, TensorFlow, is missing."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from optuna_mobo._extras import requires

_BACKEND_ENV = "KERAS_BACKEND"
_KERAS_DEFAULT = "tensorflow"  # Keras writes this into keras.json, so it may not be a choice.


def _configured_backend() -> str:
    """Return the backend in ``keras.json``, which is looked for where Keras looks."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (`Path.home` raises without one)
    default_folder = (home if os.access(home, os.W_OK) else Path("/tmp")) / ".keras"
    try:
        path = Path(os.environ.get("KERAS_HOME", default_folder), "keras.json").expanduser()
        return json.loads(path.read_bytes()).get("backend", _KERAS_DEFAULT)
    except (OSError, ValueError):
        return _KERAS_DEFAULT


@contextmanager
def _usable_backend() -> Iterator[None]:
    """Select an installed backend while Keras is imported, and then restore the environment.

    Keras reads the environment variable only once, on import.
    """
    previous = os.environ.get(_BACKEND_ENV)
    backend = previous or _configured_backend()
    if "keras" in sys.modules or find_spec(backend):
        yield
        return
    if previous or backend != _KERAS_DEFAULT:
        raise ImportError(
            f"{_BACKEND_ENV if previous else 'keras.json'} chooses the backend {backend!r}, which "
            f"is not installed. Install it, or set {_BACKEND_ENV}=torch."
        )
    os.environ[_BACKEND_ENV] = "torch"
    try:
        yield
    finally:
        if previous is None:
            del os.environ[_BACKEND_ENV]
        else:
            os.environ[_BACKEND_ENV] = previous


with _usable_backend(), requires("mnist"):
    import keras

__all__ = ["keras"]
