"""The ``optuna-mobo`` command. Nothing heavy is imported until its options have been read."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ._console import say
from ._parser import parse_arguments
from ._secrets import scrubbed

_EXIT_ERROR = 1
_EXIT_INTERRUPTED = 130  # the shells' convention: 128 + SIGINT
# Each command is the function of its name in one of these modules.
_COMMAND_MODULES = {
    "ensemble": "._ensemble",
    "mnist": "._mnist",
    "recommend": "._inspecting",
    "diagnose": "._inspecting",
    "report": "._inspecting",
    "dashboard": "._dashboard",
}


def main(argv: list[str] | None = None) -> int:
    """Run a command and return its exit status. Results go to stdout, the rest to stderr."""
    args = parse_arguments(sys.argv[1:] if argv is None else argv)
    try:
        return _run(args)
    except KeyboardInterrupt:
        return _EXIT_INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, closed the pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _run(args: Namespace) -> int:
    from optuna.exceptions import OptunaError
    from sqlalchemy.exc import SQLAlchemyError

    try:
        with _plain_messages(args.argv):
            getattr(import_module(_COMMAND_MODULES[args.command], __package__), args.command)(args)
    except BrokenPipeError:
        raise
    except (ImportError, OSError, OptunaError, SQLAlchemyError, ValueError) as error:
        say(f"optuna-mobo: error: {scrubbed(str(error), args.argv)}")
        return _EXIT_ERROR
    return 0


@contextmanager
def _plain_messages(argv: list[str]) -> Iterator[None]:
    """Print each warning as one line, and silence Optuna's log, until the command ends."""
    import optuna
    from tqdm import tqdm

    def show(message: Warning | str, *args: Any, **kwargs: Any) -> None:
        tqdm.write(f"optuna-mobo: warning: {scrubbed(str(message), argv)}", file=sys.stderr)

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(
            action="ignore", category=optuna.exceptions.ExperimentalWarning
        ):
            warnings.showwarning = show
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)
