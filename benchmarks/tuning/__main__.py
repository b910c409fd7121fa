"""Run the tuning benchmark, then write its tables and its picture.

Finished runs are cached, so the same command resumes. The report covers the whole cache.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from benchmarks.fronts import records
from benchmarks.fronts.__main__ import DEFAULT_RESULTS
from benchmarks.fronts.methods import METHODS
from benchmarks.fronts.workers import complete
from benchmarks.tuning import report, yahpo
from benchmarks.tuning.catalogue import GROUPS, SURROGATES, TABLES, TASKS
from benchmarks.tuning.picture import picture
from benchmarks.tuning.runner import Job, cache_in, key_of

SEEDS = range(7)
DEFAULT_METHODS = ("qpots", "tpe", "gp", "nsga2")


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    failed = []
    if not args.report_only:
        runs = product(args.seeds, chosen_tasks(parser, args), args.methods)
        keys = [key_of(task, method, seed) for seed, task, method in runs]
        jobs = [Job(args.results, key, args.trials, args.rerun) for key in keys]
        failed = complete(jobs, args.jobs)
    if args.report:
        budgets = sorted({*report.BUDGETS, args.trials})
        cached = records.load_all(cache_in(args.results))
        text = report.markdown(cached, budgets)
        args.results.mkdir(parents=True, exist_ok=True)
        (args.results / "tuning.md").write_text(text)
        figure = picture(report.gaps_by_method(cached, args.trials), args.trials)
        figure.savefig(args.results / "tuning.png", dpi=110)
        print(text)
    for key in failed:
        print("Failed:", *key, file=sys.stderr)
    return 1 if failed else 0


def add_task_options(parser: argparse.ArgumentParser) -> None:
    names = [*GROUPS, *TASKS]
    parser.add_argument("--tasks", nargs="+", choices=names, metavar="NAME", help="of %(choices)s")
    parser.add_argument("--yahpo", type=Path, metavar="DIR", help="without it, tables only")


def chosen_tasks(parser: argparse.ArgumentParser, args: argparse.Namespace) -> list[str]:
    if args.yahpo:
        os.environ[yahpo.FOLDER_VARIABLE] = str(args.yahpo)  # The workers inherit it.
    if not args.tasks:
        return list(TASKS) if yahpo.FOLDER_VARIABLE in os.environ else TABLES
    names = list(dict.fromkeys(task for name in args.tasks for task in GROUPS.get(name, [name])))
    if yahpo.FOLDER_VARIABLE not in os.environ and set(names) & set(SURROGATES):
        parser.error("the surrogates need --yahpo")
    return names


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tuning", description=__doc__)
    add_task_options(parser)
    add = parser.add_argument
    add("--methods", nargs="+", choices=list(METHODS), default=DEFAULT_METHODS, metavar="NAME")
    add("--seeds", nargs="+", type=int, default=SEEDS, metavar="SEED", help="default: 0-6")
    add("--trials", type=int, default=60, help="default: 60; a longer run serves a shorter one")
    add("--jobs", type=int, default=os.cpu_count(), help="processes; 1 runs in this one")
    add("--results", type=Path, default=DEFAULT_RESULTS, metavar="DIR", help="cache and report")
    add("--rerun", action="store_true", help="replace the cached runs that are chosen")
    add("--no-report", dest="report", action="store_false", help="only fill the cache")
    add("--report-only", action="store_true", help="run nothing")
    return parser


if __name__ == "__main__":
    sys.exit(main())
