"""``--save-model``: checked before any trial runs, and written whole or not at all."""

import os
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ._storage import storage_file


@dataclass(frozen=True)
class ModelFile:
    """How a task's models are stored.

    Attributes:
        example: A name to suggest.
        dump: Writes a model to a path.
        usage: The Python that reads it back, with ``{path!r}`` in it.
        suffix: What the name must end in.
    """

    example: str
    dump: Callable[[Any, Path], Any]
    usage: str
    suffix: str = ""

    def check(self, args: Namespace) -> None:
        """Raise if ``--save-model`` names a path that cannot or must not be written."""
        if args.save_model is None:
            return
        path, problem = Path(args.save_model).expanduser().resolve(), None
        inputs = Path(args.data).expanduser(), storage_file(args.storage)
        if path.is_dir() or args.save_model.endswith(("/", os.sep)):
            problem = f"is a folder. Name a file in it, such as {self.example}"
        elif not path.name.endswith(self.suffix):
            problem = f"must end in {self.suffix}"
        elif path in [other.resolve() for other in inputs if other]:
            problem = "would overwrite the run's own data or storage"
        elif path.exists() and not path.is_file():
            problem = "is not an ordinary file"
        elif not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
            problem = "is not in a folder that exists and can be written to"
        if problem:
            raise ValueError(f"--save-model {args.save_model} {problem}.")

    def write(self, model: Any, location: str) -> None:
        """Write ``model`` atomically, so that a failure leaves any earlier file as it was."""
        path = Path(location).expanduser().resolve()
        with TemporaryDirectory(dir=path.parent) as folder:
            self.dump(model, Path(folder, path.name))
            Path(folder, path.name).replace(path)
