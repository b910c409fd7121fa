"""The report's Markdown: gaps, and their ratios to those of TPE and ``GPSampler``."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial

from benchmarks.fronts.methods import METHODS
from benchmarks.fronts.problem import Outcome
from benchmarks.fronts.records import Key, Record
from benchmarks.fronts.scoring import GAP_FLOOR, gap, observed_front
from benchmarks.fronts.summary import Column, ratios
from benchmarks.fronts.tables import grid, overall_cell, table
from benchmarks.tuning.catalogue import HELD_OUT, SURROGATES, TABLES, TASKS, TUNING
from benchmarks.tuning.targets import scale_of, stored_target

BUDGETS = (60, 200)
BASELINES = ("tpe", "gp")
PARTS = {
    f"{kind}, {split}": [name for name in names if name in part]
    for kind, names in [("Tables", TABLES), ("Surrogates", SURROGATES)]
    for split, part in [("tuning", TUNING), ("held out", HELD_OUT), ("all", TASKS)]
}

PREAMBLE = f"""# Real tuning

A gap is 1 - HV/HV* of `study.best_trials`, each at the mean of its recorded repeats, floored at
{GAP_FLOOR}; lower is better. Cells are geometric means over seeds, and a cell with an unusual
number of seeds shows it in brackets. Ratios use the tasks and seeds that both methods have, and
come with a 95% bootstrap interval over seeds.
"""


def gap_of(task: str, outcomes: Iterable[Outcome], scale: str = "log") -> float:
    return gap(outcomes, stored_target(task, scale), scale_of(task, scale))


def observed_gap(record: Record, n_trials: int, scale: str = "log") -> float:
    return gap_of(record.problem, observed_front(record.trials[:n_trials]), scale)


def markdown(runs: Mapping[Key, Record], budgets: Iterable[int] = BUDGETS) -> str:
    parts = [PREAMBLE]
    for n_trials in budgets:
        long_enough = {key: run for key, run in runs.items() if len(run.trials) >= n_trials}
        if long_enough:
            parts.extend(_sections(long_enough, n_trials))
    return "\n".join(parts)


def gaps_by_method(runs: Mapping[Key, Record], n_trials: int) -> dict[str, Column]:
    long_enough = {key: run for key, run in runs.items() if len(run.trials) >= n_trials}
    return _columns(long_enough, partial(observed_gap, n_trials=n_trials))


def _sections(runs: Mapping[Key, Record], n_trials: int) -> Iterator[str]:
    for scale in ("log", "raw"):
        gaps = _columns(runs, partial(observed_gap, n_trials=n_trials, scale=scale))
        yield f"## {n_trials} trials, {scale} scale"
        for baseline in BASELINES:
            others = (method for method in gaps if method != baseline)
            relative = {m: ratios(gaps[m], gaps.get(baseline, {})) for m in others}
            if relative := {method: cells for method, cells in relative.items() if cells}:
                yield _overview(f"Gap as a ratio to {baseline}'s", relative)
        yield table("Gap", gaps, list(TASKS))
    seconds = _columns(runs, lambda run: sum(t.cpu_seconds for t in run.trials[:n_trials]))
    yield f"## {n_trials} trials, cost"
    yield table("CPU seconds of suggestions in a run, as cached", seconds, list(TASKS))


def _columns(runs: Mapping[Key, Record], measure: Callable[[Record], float]) -> dict[str, Column]:
    columns: dict[str, Column] = defaultdict(dict)
    for key, run in runs.items():
        columns[key.method].setdefault(key.problem, {})[key.seed] = measure(run)
    return {method: columns[method] for method in METHODS if method in columns}


def _overview(title: str, columns: Mapping[str, Column]) -> str:
    def cell(cells: Column, names: list[str]) -> str:
        n_covered = len(cells.keys() & set(names))
        coverage = "" if n_covered == len(names) else f", {n_covered} of {len(names)} tasks"
        return overall_cell(cells, names) + coverage if n_covered else "-"

    rows = [[part, *(cell(c, names) for c in columns.values())] for part, names in PARTS.items()]
    return f"\n### {title}\n\n{grid(['Tasks', *columns], rows)}"
