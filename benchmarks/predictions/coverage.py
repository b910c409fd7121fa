"""``recommend`` on the real tuning tasks: evaluate its points, and hold it to what it said."""

from collections.abc import Sequence
from typing import Any

import moocore
import numpy as np

import optuna_mobo
from benchmarks.fronts.records import Record
from benchmarks.fronts.scoring import observed_front
from benchmarks.fronts.summary import geometric_mean
from benchmarks.fronts.tables import grid
from benchmarks.tuning import report, runner
from benchmarks.tuning.catalogue import HELD_OUT, SURROGATES, TABLES, TASKS, TUNING

N_TRIALS = 60
PARTS = {"Tuning": TUNING, "Held out": HELD_OUT, "Tables": TABLES, "Surrogates": SURROGATES}

Result = dict[str, Any]


def measure(record: Record) -> Result:
    task = record.problem
    front = optuna_mobo.recommend(runner.rebuild_study(record, N_TRIALS))
    truths = [runner.truth_at(task, point.params) for point in front]
    return {
        "problem": task,
        "metrics": TASKS[task].metric_names,
        "untried": [point.trial_number is None for point in front],
        "values": [point.values for point in front],
        "stds": [point.stds for point in front],
        "truths": [truth.values for truth in truths],
        "best_trials": [best.values for best in observed_front(record.trials[:N_TRIALS])],
        "ratios": [
            report.gap_of(task, truths, scale) / report.observed_gap(record, N_TRIALS, scale)
            for scale in ("log", "raw")
        ],
    }


def markdown(results: Sequence[Result]) -> str:
    header = ["Tasks", "Runs", "Untried points", "Both within 2 std", "Values within 2 std"]
    header += ["Median std / value", "RMS error / std", "Dominated", "Tried within 2 std"]
    header += ["Impossible", "Gap ratio, log", "Gap ratio, raw"]
    groups = {**{name: [name] for name in TASKS}, **PARTS, "**All**": TASKS}
    chosen = {name: [r for r in results if r["problem"] in tasks] for name, tasks in groups.items()}
    return grid(header, [[name, *_cells(runs)] for name, runs in chosen.items() if runs])


def _cells(results: Sequence[Result]) -> list[str]:
    untried, values, stds, truths = (
        np.concatenate([result[field] for result in results])
        for field in ("untried", "values", "stds", "truths")
    )
    dominated = np.concatenate([_dominated(result) for result in results])
    within = np.abs(truths - values) <= 2 * stds + 1e-6 * np.abs(truths)
    cells = ["-"] * 5
    if untried.any():
        widths = np.median(stds[untried] / np.abs(values[untried]).clip(min=1e-12), axis=0)
        errors = (truths - values)[untried] / stds[untried]
        cells = [
            f"{within[untried].all(axis=1).mean():.1%}",
            f"{within[untried].mean():.1%}",
            "{:.1%}, {:.1%}".format(*widths),
            f"{np.sqrt(np.mean(errors**2)):.2f}",
            f"{dominated[untried].mean():.0%}",
        ]
    ratios = zip(*(result["ratios"] for result in results), strict=True)
    return [
        str(len(results)),
        f"{untried.sum()} of {len(untried)}",
        *cells,
        f"{within[~untried].mean():.0%}" if not untried.all() else "-",
        str(sum(map(_n_impossible, results))),
        *(f"{geometric_mean(each):.2f}" for each in ratios),
    ]


def _dominated(result: Result) -> list[bool]:
    """Whether each point, once evaluated, is worse than one of ``best_trials``."""
    best = result["best_trials"]
    return [not moocore.is_nondominated([p, *best], keep_weakly=True)[0] for p in result["truths"]]


def _n_impossible(result: Result) -> int:
    """Negative errors, shares above 1, costs of nothing, and sizes that are not whole."""
    (error, cost), (error_name, cost_name) = np.transpose(result["values"]), result["metrics"]
    wrong = (error < 0) | (cost <= 0) | ((error > 1) & (error_name == "error"))
    return int((wrong | ((cost != cost.round()) & (cost_name in ("size", "weights")))).sum())
