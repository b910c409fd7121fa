"""The command's arguments and output as text, in any locale."""

import io
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterable
from pathlib import Path

from ._secrets import mask_password


def as_typed(argument: str) -> str:
    """Return ``argument``, with any bytes that the locale could not decode read as UTF-8."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def say(message: str) -> None:
    """Print progress or a note to standard error."""
    print(message, file=sys.stderr)


def write_result(text: str) -> None:
    """Print a command's whole result to standard output, in UTF-8."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # A caller's StringIO has no encoding to set.
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
    print(text, flush=True)


def command_line(arguments: Iterable[str]) -> str:
    """Return a command that the user can paste, even without activating the environment."""
    program = Path(sys.argv[0])
    on_path = program.name != "optuna-mobo" or shutil.which(program.name) == str(program)
    join = subprocess.list2cmdline if sys.platform == "win32" else shlex.join
    return join(["optuna-mobo" if on_path else str(program), *map(mask_password, arguments)])
