"""The ``optuna-mobo`` command. A command imports its extra only when it runs."""

import dataclasses
import os
import sys
import warnings
from argparse import Namespace
from contextlib import suppress
from typing import Any

import optuna
from optuna.exceptions import ExperimentalWarning, OptunaError
from tqdm import tqdm

from optuna_mobo import recommend

from ._parser import parse_arguments
from ._report import FORMATS
from ._storage import load_study, open_storage
from ._tuning import Run, tune

_FAILED, _INTERRUPTED = 1, 130


def main(argv: list[str] | None = None) -> int:
    """Run a command and return its exit status. Results go to stdout, the rest to stderr."""
    args = parse_arguments(argv)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    with warnings.catch_warnings(action="ignore", category=ExperimentalWarning):
        warnings.showwarning = _show_warning
        try:
            _COMMANDS[args.command](args)
            sys.stdout.flush()
        except KeyboardInterrupt:
            return _INTERRUPTED
        except BrokenPipeError:  # The reader, such as `head`, has had enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        except (ImportError, OSError, OptunaError, ValueError) as error:
            print(f"optuna-mobo: error: {error}", file=sys.stderr)
            return _FAILED
    return 0


def _show_warning(message: Warning | str, *origin: Any, **more: Any) -> None:
    tqdm.write(f"optuna-mobo: warning: {message}", file=sys.stderr)


def _run(args: Namespace) -> Run:
    return Run(**{field.name: getattr(args, field.name) for field in dataclasses.fields(Run)})


def _ensemble(args: Namespace) -> None:
    from ..ensemble import EnsembleTask
    from ._datasets import load_dataset

    X, y = load_dataset(args.data, args.target, args.encoding, args.decimal)
    task = EnsembleTask(X, y, preset=args.preset, constrained=args.constrained, seed=args.seed)
    size = f"{len(X):,} rows, {X.shape[1]} features and {len(set(y))} classes"
    print(f"Tuning a tree ensemble on {args.data}: {size}.", file=sys.stderr)
    tune(task, _run(args))


def _mnist(args: Namespace) -> None:
    from ..mnist import MNISTTask, load_mnist

    images, labels = load_mnist(args.data)
    task = MNISTTask(images, labels, preset=args.preset, seed=args.seed)
    print(f"Tuning a network on {len(images):,} MNIST images from {args.data}.", file=sys.stderr)
    tune(task, _run(args))


def _recommend(args: Namespace) -> None:
    front = recommend(
        load_study(args.storage, args.study_name),
        n_points=args.n_points,
        min_feasibility=args.min_feasibility,
        observed_only=args.observed_only,
    )
    print(FORMATS[args.format](front))


def _dashboard(args: Namespace) -> None:
    from ._dashboard import create_server

    storage = open_storage(args.storage, create=False)
    with create_server(storage, args.host, args.port) as server, suppress(KeyboardInterrupt):
        host = f"[{args.host}]" if ":" in args.host else args.host
        print(f"Serving http://{host}:{server.server_port}/ until Ctrl-C.", flush=True)
        server.serve_forever()


_COMMANDS = {
    "ensemble": _ensemble,
    "mnist": _mnist,
    "recommend": _recommend,
    "dashboard": _dashboard,
}
