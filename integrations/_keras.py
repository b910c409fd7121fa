"""Keras, on the backend that the user has chosen. Torch stands in for an absent TensorFlow."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from optuna_mobo._extras import requires

_VARIABLE = "KERAS_BACKEND"
_DEFAULT = "tensorflow"  # Keras itself writes this into keras.json, so it need not be a choice.


def _configured_backend() -> str:
    """The backend in ``keras.json``, looked for where Keras looks."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (`Path.home` raises without one)
    usual = (home if os.access(home, os.W_OK) else Path("/tmp")) / ".keras"
    try:
        settings = Path(os.environ.get("KERAS_HOME", usual), "keras.json").expanduser().read_bytes()
        return json.loads(settings).get("backend", _DEFAULT)
    except (OSError, ValueError):
        return _DEFAULT


@contextmanager
def _usable_backend() -> Iterator[None]:
    """Keras reads the variable once, on import. Afterwards the environment is as it was."""
    before = os.environ.get(_VARIABLE)
    backend = before or _configured_backend()
    if "keras" in sys.modules or find_spec(backend):
        yield
        return
    if before or backend != _DEFAULT:
        raise ImportError(
            f"{_VARIABLE if before else 'keras.json'} chooses the backend {backend!r}, which is "
            f"not installed. Install it, or set {_VARIABLE}=torch."
        )
    os.environ[_VARIABLE] = "torch"
    try:
        yield
    finally:
        if before is None:
            del os.environ[_VARIABLE]
        else:
            os.environ[_VARIABLE] = before


with _usable_backend(), requires("mnist"):
    import keras

__all__ = ["keras"]
