"""Run one part of the predictions benchmark, then write its table.

It shares its runs with the fronts and tuning benchmarks, and makes those that are missing. What it
measures on them is cached too, so the same command resumes.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

from benchmarks.fronts import records
from benchmarks.fronts import runner as synthetic
from benchmarks.fronts.__main__ import DEFAULT_RESULTS
from benchmarks.fronts.methods import BASELINE, METHODS
from benchmarks.fronts.records import Key, Record
from benchmarks.fronts.synthetic import SYNTHETIC
from benchmarks.fronts.workers import complete
from benchmarks.predictions import convergence, coverage, feasibility, verdicts
from benchmarks.tuning import runner
from benchmarks.tuning.__main__ import add_task_options, chosen_tasks
from benchmarks.tuning.catalogue import TASKS
from optuna_mobo import MOBOWarning

PARTS = {
    "coverage": coverage,
    "noisy": feasibility,
    "noiseless": feasibility,
    "verdicts": verdicts,
    "convergence": convergence,
}
SEEDS = {"coverage": 7, "noisy": 3, "noiseless": 3, "verdicts": 30, "convergence": 1}
CONSTRAINED = ("bnh", "srn", "tnk", "osy", "disc-brake")

Measure = Callable[[], dict[str, Any]]


@dataclass(frozen=True)
class Job:
    results: Path
    key: Key
    measure: Measure
    rescore: bool

    @property
    def path(self) -> Path:
        return records.path_of(self.results / "predictions", self.key)

    def is_done(self) -> bool:
        return self.path.exists() and not self.rescore

    def __call__(self) -> None:
        with warnings.catch_warnings(action="ignore", category=MOBOWarning):
            records.write_json(self.path, self.measure())


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    planned = _plan(args, chosen_tasks(parser, args))
    jobs = [Job(args.results, key, measure, args.rescore) for key, measure in planned]
    failed = [] if args.report_only else complete(jobs, args.jobs)
    if results := [json.loads(job.path.read_text()) for job in jobs if job.path.exists()]:
        text = PARTS[args.part].markdown(results)
        (args.results / f"predictions-{args.part}.md").write_text(text)
        print(text)
    return 1 if failed else 0


def _plan(args: argparse.Namespace, tasks: list[str]) -> Iterator[tuple[Key, Measure]]:
    part, seeds = args.part, args.seeds or range(SEEDS[args.part])
    if part == "verdicts":
        for seed, (method, *size) in product(seeds, verdicts.CASES):
            key = Key("{}x{}".format(*size), part, method, seed)
            yield key, partial(verdicts.measure, method, *size, seed)
        return
    problems = args.problems or CONSTRAINED
    if part == "coverage":
        problems = tasks
    elif part == "convergence":
        named = [*(args.problems or ()), *(tasks if args.tasks else ())]
        problems = named or [*SYNTHETIC, *tasks]
    for seed, problem in product(seeds, problems):
        key = Key(problem, part, args.method, seed)
        yield key, partial(_measure, args.results, key)


def _measure(results: Path, key: Key) -> dict[str, Any]:
    if key.setting == "coverage":
        return coverage.measure(_run(results, key, coverage.N_TRIALS))
    if key.setting == "convergence":
        return convergence.measure(_run(results, key, convergence.N_TRIALS))
    peer = key._replace(method=BASELINE)
    return feasibility.measure(
        _run(results, key, synthetic.N_TRIALS),
        _run(results, peer, synthetic.N_TRIALS) if key.setting == "noisy" else None,
    )


def _run(results: Path, key: Key, n_trials: int) -> Record:
    problem, setting, method, seed = key
    if problem in TASKS:
        directory, key = runner.cache_in(results), runner.key_of(problem, method, seed)
    else:  # The fronts benchmark takes every run in its own cache to have 60 trials.
        directory = results if n_trials == synthetic.N_TRIALS else results / "long"
        key = key._replace(setting="noisy" if setting == "noisy" else "noiseless")
    record = records.load(directory, key)
    if record is None or len(record.trials) < n_trials:
        run = runner.run if problem in TASKS else partial(synthetic.run, noisy=setting == "noisy")
        record = run(problem, METHODS[method](seed, 1), seed, n_trials=n_trials)
        records.save(directory, key, record)
    return record


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.predictions", description=__doc__)
    add = parser.add_argument
    add("part", choices=list(PARTS))
    add_task_options(parser)
    add("--problems", nargs="+", choices=list(SYNTHETIC), metavar="NAME", help="of %(choices)s")
    add("--method", choices=list(METHODS), default="qpots", metavar="NAME", help="default: qpots")
    add("--seeds", nargs="+", type=int, metavar="SEED")
    add("--jobs", type=int, default=1, help="processes; 1, the default, runs in this one")
    add("--results", type=Path, default=DEFAULT_RESULTS, metavar="DIR", help="cache and report")
    add("--rescore", action="store_true", help="measure again on the cached runs")
    add("--report-only", action="store_true", help="run nothing")
    return parser


if __name__ == "__main__":
    sys.exit(main())
