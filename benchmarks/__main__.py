"""Run the benchmarks. Finished runs are cached, so the same command resumes."""

import argparse
import os
import sys
from collections.abc import Sequence

from benchmarks import cache, manual, tables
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
    table = quick.table(args.new, args.base or LAST_RELEASE, args.other_seeds)
    cache.complete(tables.jobs_of(table), args.jobs)
    print(tables.markdown(tables.filled(table), pad=True))
    print(
        "\nUnder 1 is better. Intervals are 95%, and a verdict allows for the number of rows."
        "\nA change as large as 'Detects' gets a verdict four times in five."
    )


def _run(args: argparse.Namespace) -> None:
    if unknown := set(args.names) - manual.TABLES.keys() - manual.PICTURES.keys():
        raise ValueError(f"No experiment is called {', '.join(sorted(unknown))}. See --help.")
    for name in args.names or [*manual.TABLES, *manual.PICTURES]:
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

    compare = commands.add_parser("compare", help="two revisions and TPE, on one screen")
    compare.add_argument("--base", help=f"a git revision (default: {LAST_RELEASE})")
    compare.add_argument("--new", default=WORKING_TREE, help="another (default: %(default)s)")
    compare.add_argument("--other-seeds", action="store_true", help="for the new side")
    compare.set_defaults(command=_compare)

    run = commands.add_parser("run", help="the manual's experiments")
    names = ", ".join([*manual.TABLES, *manual.PICTURES])
    run.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {names}")
    run.add_argument("--write", action="store_true", help="update results.json and the manual")
    run.set_defaults(command=_run)

    write = commands.add_parser("write", help="the manual's tables, from results.json")
    write.set_defaults(command=lambda args: manual.write())
    return parser


if __name__ == "__main__":
    sys.exit(main())
