"""Run the benchmarks. Finished runs are cached, so the same command resumes."""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from benchmarks import cache, tables
from benchmarks.experiments import quick
from benchmarks.packages import LAST_RELEASE, WORKING_TREE


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        args.command(args)
    except (ValueError, RuntimeError) as error:
        print(error, file=sys.stderr)
        return 1
    return 0


def _compare(args: argparse.Namespace) -> None:
    rows = list(dict.fromkeys(args.rows))
    for message in quick.skip_messages(rows):
        print(message, file=sys.stderr)
    table = quick.table(args.new, args.base or LAST_RELEASE, args.other_seeds, rows)
    cache.complete(tables.jobs_of(table), args.jobs)
    print(tables.markdown(tables.filled(table), pad=True))
    print(
        "\nUnder 1 is better. Intervals are 95%, over tasks; for synthetic problems, over seeds."
        f"\nA verdict needs {quick.MAIN_LEVEL:.0%} confidence in the wide benchmark's first line,"
        f" and {quick.OTHER_LEVEL:.0%} in the others."
    )


def _manual() -> ModuleType:
    """Import the manual late: it uses the package's private modules, and ``compare`` must not."""
    return import_module("benchmarks.manual")


def _run(args: argparse.Namespace) -> None:
    manual = _manual()
    names = [*manual.TABLES, *manual.PICTURES]
    if unknown := sorted(set(args.names) - set(names)):
        raise ValueError(
            f"No experiment is called {', '.join(unknown)}. There are {', '.join(names)}."
        )
    for name in args.names or names:
        if name in manual.PICTURES:
            print(manual.draw(name, args.jobs, args.write))
            continue
        table = manual.TABLES[name]()
        cache.complete(tables.jobs_of(table), args.jobs)
        print(f"{name}\n\n{tables.markdown(rows := tables.filled(table), pad=True)}\n", flush=True)
        if args.write:
            manual.store(name, rows)
            manual.write()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    commands = parser.add_subparsers(required=True)

    compare = commands.add_parser("compare", help="two revisions, on one screen")
    compare.add_argument("--base", help=f"a git revision (default: {LAST_RELEASE})")
    compare.add_argument("--new", default=WORKING_TREE, help="another (default: %(default)s)")
    compare.add_argument("--other-seeds", action="store_true", help="for the new side")
    compare.add_argument(
        "--rows",
        nargs="+",
        choices=quick.ROWS,
        default=quick.DEFAULT_ROWS,
        metavar="ROW",
        help=f"any of {', '.join(quick.ROWS)} (default: {' '.join(quick.DEFAULT_ROWS)})",
    )
    compare.set_defaults(command=_compare)

    run = commands.add_parser("run", help="the manual's experiments")
    run.add_argument("names", nargs="*", metavar="NAME", help="tables or pictures (default: all)")
    run.add_argument("--write", action="store_true", help="update results.json and the manual")
    run.set_defaults(command=_run)

    write = commands.add_parser("write", help="the manual's tables, from results.json")
    write.set_defaults(command=lambda args: _manual().write())
    return parser


if __name__ == "__main__":
    sys.exit(main())
