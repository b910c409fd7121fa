"""Warm starts: one data set's study as the source for another of its family.

The cold runs are those of ``benchmarks.tuning``, whose cache this shares.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

from benchmarks.fronts import records
from benchmarks.fronts.__main__ import DEFAULT_RESULTS
from benchmarks.fronts.problem import Outcome
from benchmarks.fronts.records import Key, Record
from benchmarks.fronts.summary import Column, ratios
from benchmarks.fronts.tables import grid, overall_cell, table
from benchmarks.fronts.workers import complete
from benchmarks.tuning import runner
from benchmarks.tuning.__main__ import SEEDS, add_task_options, chosen_tasks
from benchmarks.tuning.catalogue import GROUPS
from benchmarks.tuning.report import observed_gap
from optuna_mobo import QPOTSSampler

N_COLD = 60  # also the length of a source
N_TRIALS = {"warm": 30, "reversed": 60}

SOURCE_OF = {
    **{f"naval-{cost}": f"protein-{cost}" for cost in ("size", "time")},
    **{f"protein-{cost}": f"naval-{cost}" for cost in ("size", "time")},
    **{f"parkinsons-{cost}": f"protein-{cost}" for cost in ("size", "time")},
    **{
        f"lcbench-{dataset}-{cost}": f"lcbench-167152-{cost}"
        for dataset, cost in product(("167185", "189873"), ("time", "weights"))
    },
    "car": "vehicle",
    "phoneme": "vehicle",
    "cifar100": "cifar10",
    "rpart-1476": "rpart-41163",
    "super-1067": "super-1489",
}


def cold_run(results: Path, task: str, seed: int) -> Record:
    job = runner.Job(results, runner.key_of(task, "qpots", seed), N_COLD)
    if not job.is_done():
        job()
    record = runner.load(results, task, "qpots", seed)
    assert record is not None
    return record


def reversed_run(record: Record) -> Record:
    """A source whose best trials were the worst."""
    negated = (Outcome([-value for value in t.observed.values], []) for t in record.trials)
    pairs = zip(record.trials, negated, strict=True)
    return replace(record, trials=[replace(trial, observed=seen) for trial, seen in pairs])


@dataclass(frozen=True)
class Job:
    results: Path
    key: Key

    def load(self) -> Record | None:
        return records.load(self.results / "warm-starts", self.key)

    def is_done(self) -> bool:
        return self.load() is not None

    def __call__(self) -> None:
        task, _, method, seed = self.key
        cold_run(self.results, task, seed)
        # Another seed, or the source would have tried this study's own start-up points.
        source = cold_run(self.results, SOURCE_OF[task], (seed + 1) % len(SEEDS))
        study = runner.rebuild_study(
            reversed_run(source) if method == "reversed" else source, N_COLD
        )
        sampler = QPOTSSampler(seed=seed, source_studies=[study])
        record = runner.run(task, sampler, seed, N_TRIALS[method])
        records.save(self.results / "warm-starts", self.key, record)


def markdown(jobs: Sequence[Job]) -> str:
    gaps: dict[str, Column] = {name: {} for name in ("cold, 30", "cold, 60", *N_TRIALS)}
    for job in jobs:
        if (record := job.load()) is not None:
            task, _, method, seed = job.key
            cold = cold_run(job.results, task, seed)
            for name, run, n_trials in [
                (method, record, N_TRIALS[method]),
                ("cold, 30", cold, N_TRIALS["warm"]),
                ("cold, 60", cold, N_COLD),
            ]:
                gaps[name].setdefault(task, {})[seed] = observed_gap(run, n_trials)
    relative = {name: ratios(cells, gaps["cold, 60"]) for name, cells in gaps.items()}
    del relative["cold, 60"]
    rows = [
        [group, *(overall_cell(cells, tasks) for cells in relative.values())]
        for group, tasks in (GROUPS | {"all": list(SOURCE_OF)}).items()
        if all(cells.keys() & set(tasks) for cells in relative.values())
    ]
    overview = grid(["Gap over 60 cold trials'", *relative], rows)
    return f"{overview}\n{table('Gap', gaps, list(SOURCE_OF))}"


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.warm_starts", description=__doc__)
    add_task_options(parser)
    parser.add_argument("--seeds", nargs="+", type=int, default=SEEDS, help="default: 0-6")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--results", type=Path, default=DEFAULT_RESULTS, metavar="DIR")
    args = parser.parse_args(argv)
    tasks = [task for task in chosen_tasks(parser, args) if task in SOURCE_OF]
    jobs = [
        Job(args.results, runner.key_of(task, method, seed))
        for seed, task, method in product(args.seeds, tasks, N_TRIALS)
    ]
    failed = complete(jobs, args.jobs)
    print(markdown(jobs))
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
