"""``recommend`` with default arguments on constrained problems, against ``GPSampler``'s trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import optuna_mobo
from benchmarks.fronts import runner
from benchmarks.fronts.catalogue import PROBLEMS
from benchmarks.fronts.problem import Outcome
from benchmarks.fronts.records import Record
from benchmarks.fronts.scoring import gap, observed_front
from benchmarks.fronts.summary import overall
from benchmarks.fronts.tables import grid
from benchmarks.fronts.targets import stored_target

Result = dict[str, Any]


def measure(record: Record, peer: Record | None) -> Result:
    """``peer`` is ``GPSampler``'s run with the same start-up trials and the same noise."""
    front = optuna_mobo.recommend(runner.rebuild_study(record))
    truths = [PROBLEMS[record.problem].evaluate(point.params) for point in front]
    errors = np.subtract([truth.values for truth in truths], [point.values for point in front])
    stds = np.array([point.stds for point in front])
    return {
        "problem": record.problem,
        "recommended": _scored(record.problem, truths),
        "own": _scored(record.problem, observed_front(record.trials)),
        "peer": peer and _scored(record.problem, observed_front(peer.trials)),
        "within": (np.abs(errors) <= 2 * stds + 1e-9).all(axis=1).tolist(),
    }


def _scored(problem: str, truths: Sequence[Outcome]) -> dict[str, float]:
    """An infeasible point takes one of the front's places, and adds no hypervolume."""
    infeasible = sum(not truth.feasible for truth in truths)
    return {"gap": gap(truths, stored_target(problem)), "n": len(truths), "infeasible": infeasible}


def markdown(results: Sequence[Result]) -> str:
    header = ["Problem", "Runs", "Recommended gap", "Infeasible", "Within 2 std"]
    header += ["Over own best_trials", "Over GPSampler's", "GPSampler's infeasible"]
    groups = {result["problem"]: [result["problem"]] for result in results}
    groups["**All**"] = list(groups)
    chosen = {name: [r for r in results if r["problem"] in names] for name, names in groups.items()}
    return grid(header, [[name, *_cells(runs)] for name, runs in chosen.items()])


def _cells(results: Sequence[Result]) -> list[str]:
    paired = [result for result in results if result["peer"]]
    return [
        str(len(results)),
        f"{np.exp(np.mean([np.log(r['recommended']['gap']) for r in results])):.3g}",
        _infeasible(results, "recommended"),
        f"{np.concatenate([result['within'] for result in results]).mean():.0%}",
        _ratio(results, "own"),
        _ratio(paired, "peer") if paired else "-",
        _infeasible(paired, "peer") if paired else "-",
    ]


def _infeasible(results: Sequence[Result], front: str) -> str:
    infeasible, n = (sum(result[front][key] for result in results) for key in ("infeasible", "n"))
    return f"{infeasible} of {n}"


def _ratio(results: Sequence[Result], front: str) -> str:
    cells: dict[str, dict[int, float]] = {}
    for index, result in enumerate(results):
        ratio = result["recommended"]["gap"] / result[front]["gap"]
        cells.setdefault(result["problem"], {})[index] = ratio
    ratio, interval = overall(list(cells.values()))
    return f"{ratio:.2f}" + (" ({:.2f} to {:.2f})".format(*interval) if interval else "")
