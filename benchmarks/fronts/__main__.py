"""Run the fronts benchmark, then write its tables and plots.

Finished runs are cached, so the same command resumes. The report covers the whole cache.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.fronts import grid, plots, records, tables
from benchmarks.fronts.catalogue import PROBLEMS
from benchmarks.fronts.methods import METHODS
from benchmarks.fronts.scoring import score_all
from benchmarks.fronts.tasks import GERMAN_CREDIT_VARIABLE
from benchmarks.fronts.workers import Job, complete

DEFAULT_RESULTS = Path(__file__).parents[1] / "results"


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.german_credit:
        os.environ[GERMAN_CREDIT_VARIABLE] = str(args.german_credit)  # The workers inherit it.
    if args.rerun and not args.methods:
        parser.error("--rerun needs --methods")
    if args.off_grid and not (args.problems and args.methods):
        parser.error("--off-grid needs --problems and --methods")

    failed = []
    if not args.report_only:
        keys = _chosen_runs(args)
        if not keys:
            parser.error("no run of the grid passes these filters; see --off-grid")
        jobs = [Job(args.results, key, args.recommend, args.rerun, args.rescore) for key in keys]
        failed = complete(jobs, args.jobs)
    if args.report:
        write_report(args.results)
    for key in failed:
        print("Failed:", *key, file=sys.stderr)
    return 1 if failed else 0


def write_report(directory: Path) -> None:
    scores = score_all(records.load_all(directory))
    text = tables.markdown(scores)
    print(text)
    directory.mkdir(parents=True, exist_ok=True)
    (directory / "fronts.md").write_text(text)
    for name, figure in plots.figures(scores):
        figure.savefig(directory / f"{name}.png", dpi=130)
    print(f"Tables and plots are in {directory}")


def _chosen_runs(args: argparse.Namespace) -> list[records.Key]:
    if args.off_grid:
        blocks = [grid.Block(args.problems, args.settings or ["noiseless"], args.methods)]
    else:
        blocks = grid.SHORT_BLOCKS if args.short else grid.default_blocks()
    seeds = args.seeds or (grid.SHORT_SEEDS if args.short else grid.SEEDS)
    return grid.restrict(grid.expand(blocks, seeds), args.problems, args.settings, args.methods)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.fronts", description=__doc__)
    add = parser.add_argument_group("which runs").add_argument
    filters = {"--problems": PROBLEMS, "--methods": METHODS, "--settings": records.SETTINGS}
    for flag, names in filters.items():
        add(flag, nargs="+", choices=list(names), metavar="NAME", help="any of %(choices)s")
    add("--seeds", nargs="+", type=int, metavar="SEED", help="the seeds themselves (default: 0-4)")
    add("--short", action="store_true", help="two problems and two seeds")
    add("--off-grid", action="store_true", help="every combination of the filters")
    add("--german-credit", type=Path, metavar="FILE", help="german.data, for the ensemble task")

    add = parser.add_argument_group("how").add_argument
    add("--jobs", type=int, default=os.cpu_count(), help="worker processes (default: one a core)")
    add("--results", type=Path, default=DEFAULT_RESULTS, metavar="DIR", help="cache and report")
    add("--rerun", action="store_true", help="ignore the cached runs of the chosen methods")
    add("--rescore", action="store_true", help="recommend again from the cached trials")
    add("--no-recommend", dest="recommend", action="store_false", help="observed fronts only")
    add("--no-report", dest="report", action="store_false", help="only fill the cache")
    add("--report-only", action="store_true", help="run nothing")
    return parser


if __name__ == "__main__":
    sys.exit(main())
