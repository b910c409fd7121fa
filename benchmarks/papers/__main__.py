"""Run the papers' experiments, then print a table for each.

Finished runs are cached, so the same command resumes. Runs go draw by draw, so stopping early
leaves a fair comparison.
"""

import argparse
import itertools
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.fronts.runner import N_STARTUP_TRIALS
from benchmarks.fronts.tasks import GERMAN_CREDIT_VARIABLE
from benchmarks.fronts.workers import complete
from benchmarks.papers.cases import is_noisy
from benchmarks.papers.experiments import EXPERIMENTS, METHODS
from benchmarks.papers.report import table
from benchmarks.papers.runner import Job, Key

DEFAULT_RESULTS = Path(__file__).parents[1] / "results" / "papers"


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.trials <= N_STARTUP_TRIALS:
        parser.error(f"--trials must exceed the {N_STARTUP_TRIALS} start-up trials")
    if args.draws < 1:
        parser.error("--draws must be at least 1")
    if args.german_credit:
        os.environ[GERMAN_CREDIT_VARIABLE] = str(args.german_credit)  # The workers inherit it.
    chosen = {name: EXPERIMENTS[name] for name in args.experiments}

    eligible = filter(is_noisy, itertools.count()) if args.noisy else itertools.count()
    draws = list(itertools.islice(eligible, args.draws))

    def job(family: str, method: str, draw: int) -> Job:
        return Job(args.results, Key(family, args.trials, method, draw))

    failed = []
    if not args.report_only:
        runnable = [e for e in chosen.values() if e.family != "ensemble" or args.german_credit]
        if len(runnable) < len(chosen):
            print("Skipping the ensemble, which needs --german-credit.", file=sys.stderr)
        jobs = (
            job(family, method, draw)
            for draw in draws
            for family, methods in runnable
            for method in methods
            if method not in args.without
        )
        failed = complete(list(dict.fromkeys(jobs)), args.jobs)
    for name, (family, methods) in chosen.items():
        runs = {method: [job(family, method, d) for d in draws] for method in methods}
        results = {m: {j.key.draw: j.result() for j in runs[m] if j.is_done()} for m in methods}
        print(f"\n## {name}\n\n{table(results)}")
    for key in failed:
        print("Failed:", *key, file=sys.stderr)
    return 1 if failed else 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    add, names = parser.add_argument, {"nargs": "+", "metavar": "NAME"}
    add("--experiments", choices=EXPERIMENTS, default=EXPERIMENTS, help="%(choices)s", **names)
    add("--without", choices=METHODS, default=[], help="methods not to run: %(choices)s", **names)
    add("--draws", type=int, default=20, help="every other one is noisy (default: 20)")
    add("--noisy", action="store_true", help="take only the noisy draws")
    add("--trials", type=int, default=30, help="the length of a run (default: 30)")
    add("--german-credit", type=Path, metavar="FILE", help="german.data, for the ensemble task")
    add("--jobs", type=int, default=os.cpu_count(), help="worker processes (default: one a core)")
    add("--results", type=Path, default=DEFAULT_RESULTS, metavar="DIR", help="the cache")
    add("--report-only", action="store_true", help="run nothing")
    return parser


if __name__ == "__main__":
    sys.exit(main())
