"""What each of qPOTS's heuristics is worth, on the problems that defaults may be tuned on.

Runs differ so much that a few with one heuristic off show nothing. So runs come in pairs: one has a
random half of the heuristics off, and the other has the rest off. Every pair then bears on every
heuristic, and a regression of the pairs' log ratios tells them apart.
"""

import argparse
import os
import sys
import zlib
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.fronts import records, runner, scoring
from benchmarks.fronts.__main__ import DEFAULT_RESULTS
from benchmarks.fronts.problem import Array
from benchmarks.fronts.records import Key
from benchmarks.fronts.tables import grid
from benchmarks.fronts.workers import complete
from benchmarks.tuning import report, yahpo
from benchmarks.tuning import runner as tuning
from benchmarks.tuning.catalogue import TASKS, TUNING
from optuna_mobo import QPOTSSampler
from optuna_mobo._acquisition import improvement, reference, thompson
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._tensors import Rng

KINDS = {
    "Real tuning": [name for name in TUNING if name != "xgboost-12"],  # Its front is one corner.
    "Synthetic": [
        *("branin-currin", "dtlz2", "vehicle-safety", "penicillin", "car-side-impact"),
        *("osy", "tnk", "welded-beam", "gp-prior-a", "gp-prior-b"),
    ],
}
FIRST_SEED = 100


def _ordinary_pick(problem: Problem, pareto_set: Array, rng: Rng) -> Array:
    score = thompson._gain(problem, pareto_set, thompson.Settings(), rng)
    return thompson._best(score, problem.region, pareto_set, rng, thorough=True)


# What to replace, and with what, to switch each heuristic off.
SWITCHES: dict[str, tuple[Any, str, Any]] = {
    "bowl": (QPOTSSampler, "_tries_a_bowl", False),
    "polish": (thompson, "_POLISH_ROUNDS", 0),
    "extending picks": (thompson, "_extend", _ordinary_pick),
    "maximin picks": (thompson, "_maximin", _ordinary_pick),
    "floors": (thompson, "_TRUST_FLOOR", 0.0),
    "predicted front": (reference, "_PLAUSIBLE", 2.0),
    "least trade": (reference, "_LEAST_TRADE", 0.0),
    "wide box": (reference, "_WIDE_SHARE", 0.0),
    "gain past the reference": (improvement, "_WEIGHT_BEYOND", 1e-9),
}


def switched_off(key: Key) -> list[str]:
    """A heuristic's coin depends on its name, so the others keep theirs when one is deleted."""

    def coin(name: str) -> bool:
        stream = [zlib.crc32(f"{key.problem}/{name}".encode()), key.seed]
        return bool(np.random.default_rng(stream).integers(2))

    return [name for name in SWITCHES if coin(name) == (key.method == "heads")]


@dataclass(frozen=True)
class Job:
    directory: Path
    key: Key

    def is_done(self) -> bool:
        return records.path_of(self.directory, self.key).exists()

    def __call__(self) -> None:
        name, _, _, seed = self.key
        run: Any = tuning.run if name in TASKS else runner.run
        with ExitStack() as patches:
            for heuristic in switched_off(self.key):
                patches.enter_context(mock.patch.object(*SWITCHES[heuristic]))
            record = run(name, QPOTSSampler(seed=seed), seed, n_trials=runner.N_TRIALS)
        records.save(self.directory, self.key, record)


def effects(off: Array, log_ratios: Array) -> tuple[Array, Array]:
    """Each heuristic's effect, and its standard error, from pairs ``(pairs, heuristics)`` of +-1.

    Some problems are far noisier than others, so each pair stands for its own variance.
    """
    solve = np.linalg.pinv(off)
    effect = solve @ log_ratios
    left_out = (log_ratios - off @ effect) / np.sqrt(1 - (off * solve.T).sum(axis=1))
    return effect, np.sqrt(np.square(solve) @ np.square(left_out))


def markdown(directory: Path) -> str:
    gaps = {
        key: report.observed_gap(run, runner.N_TRIALS)
        if key.problem in TASKS
        else scoring.observed_gap(key.problem, run)
        for key, run in records.load_all(directory).items()
    }
    paired = [key for key in gaps if key.method == "heads" and key._replace(method="tails") in gaps]
    columns = {}
    for kind, names in KINDS.items():
        if len(keys := [key for key in paired if key.problem in names]) > len(SWITCHES):
            off = np.array([np.isin(list(SWITCHES), switched_off(key)) for key in keys]) * 2.0 - 1
            ratios = np.log([gaps[key] / gaps[key._replace(method="tails")] for key in keys])
            columns[f"{kind}, {len(keys)} pairs"] = [
                "{:.2f} ({:.2f} to {:.2f})".format(
                    *np.exp(effect + error * np.array([0, -1.96, 1.96]))
                )
                for effect, error in zip(*effects(off, ratios), strict=True)
            ]
    rows = list(zip(SWITCHES, *columns.values(), strict=True))
    return grid(["Gap without it, over with it", *columns], rows)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.ablation", description=__doc__)
    parser.add_argument("--yahpo", type=Path, metavar="DIR", required=True)
    parser.add_argument("--pairs", type=int, default=10, help="for each problem (default: 10)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    parser.add_argument("--results", type=Path, default=DEFAULT_RESULTS, metavar="DIR")
    args = parser.parse_args(argv)
    os.environ[yahpo.FOLDER_VARIABLE] = str(args.yahpo)  # The workers inherit it.
    directory, problems = args.results / "ablation", [p for kind in KINDS.values() for p in kind]
    runs = product(range(FIRST_SEED, FIRST_SEED + args.pairs), problems, ("heads", "tails"))
    jobs = [Job(directory, Key(name, "halves", side, seed)) for seed, name, side in runs]
    failed = complete(jobs, args.jobs)
    print(markdown(directory))
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
