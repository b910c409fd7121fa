"""Run the early-stopping benchmark, then print its tables. The same command resumes."""

import argparse
import os
import sys
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from benchmarks.fronts.__main__ import DEFAULT_RESULTS
from benchmarks.fronts.records import Key
from benchmarks.fronts.workers import complete
from benchmarks.stopping import picture, report
from benchmarks.stopping.runs import HELD_OUT, SAMPLERS, SETTINGS, TUNING, Job, load
from benchmarks.tuning import yahpo

METHODS = [report.WHOLE, report.OURS, report.PEER, *product(report.PRUNERS, SAMPLERS)]


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    if args.yahpo:
        os.environ[yahpo.FOLDER_VARIABLE] = str(args.yahpo)  # The workers inherit it.
    directory = args.results / "stopping"
    keys = [
        Key(dataset, setting, sampler, seed)
        for seed, dataset, (setting, sampler) in product(args.seeds, args.datasets, METHODS)
        if setting in args.settings and sampler in args.samplers
    ]
    failed = [] if args.report_only else complete([Job(directory, key) for key in keys], args.jobs)
    runs = {key: run for key in keys if (run := load(directory, key))}
    print(report.markdown(runs))
    if args.picture:
        picture.draw(runs[Key(args.datasets[0], *report.OURS, args.seeds[0])], args.picture)
    return 1 if failed else 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stopping", description=__doc__)
    add, datasets = parser.add_argument, [*TUNING, *HELD_OUT]
    add("--yahpo", type=Path, metavar="DIR", help="YAHPO's data, with a folder lcbench")
    add("--datasets", nargs="+", choices=datasets, default=datasets)
    add("--settings", nargs="+", choices=list(SETTINGS), default=list(SETTINGS))
    add("--samplers", nargs="+", choices=list(SAMPLERS), default=list(SAMPLERS))
    add("--seeds", nargs="+", type=int, default=range(7), metavar="SEED", help="default: 0-6")
    add("--jobs", type=int, default=os.cpu_count(), help="processes; 1 runs in this one")
    add("--results", type=Path, default=DEFAULT_RESULTS, metavar="DIR", help="the cache")
    add("--picture", type=Path, metavar="PNG", help="draw the first run with forecasts")
    add("--report-only", action="store_true", help="run nothing")
    return parser


if __name__ == "__main__":
    sys.exit(main())
