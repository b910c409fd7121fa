"""Text into and out of the command, whatever the locale."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from ._secrets import shown


def as_typed(argument: str) -> str:
    """Recover what was typed, where the locale could not decode it."""
    with suppress(UnicodeEncodeError):
        argument.encode()
        return argument
    raw = os.fsencode(argument)
    with suppress(UnicodeDecodeError):
        return raw.decode()
    return raw.decode("cp1252", errors="replace")


def say(message: str) -> None:
    """Progress and notes go to standard error."""
    print(message, file=sys.stderr)


def write_result(text: str) -> None:
    """Write a command's whole result: in the output's encoding if that can spell it, else UTF-8."""
    try:
        print(text, flush=True)
    except UnicodeEncodeError:
        say(f"optuna-mobo: warning: The output is UTF-8, as {sys.stdout.encoding} cannot spell it.")
        sys.stdout.buffer.write(f"{text}\n".encode(errors="surrogateescape"))
        sys.stdout.buffer.flush()


def command_line(arguments: Iterable[str]) -> str:
    """A command as the user can type it, also if its environment is not activated."""
    started = Path(sys.argv[0])
    on_path = started.name != "optuna-mobo" or shutil.which(started.name) == str(started)
    return shlex.join(["optuna-mobo" if on_path else str(started), *map(shown, arguments)])
