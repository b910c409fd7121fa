"""From an experiment's runs to its table: each method against the paper's own, draw by draw."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import stats

from benchmarks.fronts.scoring import gap
from benchmarks.fronts.targets import Target, hypervolume
from benchmarks.papers.cases import is_noisy
from benchmarks.papers.runner import Result

Results = Mapping[str, Mapping[int, Result]]  # by method and draw

COLUMNS = [
    *("Method", "Draws", "Gap", "First / this", "Even draws", "Odd draws"),
    *("Void", "Strict gap", "Strict, first / this", "Seconds a choice"),
]


def is_void(result: Result) -> bool:
    return not all(point.feasible for point in result.recommended)


def gap_of(result: Result, pooled_best: float, strict: bool) -> float:
    """An infeasible point adds nothing. If ``strict``, it voids the whole recommendation."""
    if strict and is_void(result):
        return 1.0
    best = result.best_hypervolume or pooled_best
    return gap(result.recommended, Target(result.reference_point, best))


def ratio(ours: Sequence[float], theirs: Sequence[float]) -> str:
    """The geometric mean of paired ratios, with Student's 95% interval."""
    logs = np.log(ours) - np.log(theirs)
    if len(logs) < 2:
        return f"{np.exp(logs[0]):.2f}" if len(logs) else ""
    half = stats.t.ppf(0.975, len(logs) - 1) * stats.sem(logs)
    return "{:.2f} ({:.2f} to {:.2f})".format(*np.exp(logs.mean() + np.array([0, -half, half])))


def _pooled_best(results: Results) -> float:
    """For a real task, HV* is that of all the recommendations together."""
    runs = [run for by_draw in results.values() for run in by_draw.values()]
    values = [point.values for run in runs for point in run.recommended if point.feasible]
    if not values or runs[0].best_hypervolume is not None:
        return 1.0
    return hypervolume(np.array(values), runs[0].reference_point)


def table(results: Results) -> str:
    """A ratio under 1 favours the first method. Odd draws are the noisy ones."""
    best, first = _pooled_best(results), next(iter(results.values()))

    def gaps(runs: Mapping[int, Result], draws: list[int], strict: bool = False) -> list[float]:
        return [gap_of(runs[draw], best, strict) for draw in draws]

    def against(runs: Mapping[int, Result], draws: list[int], strict: bool = False) -> str:
        return "" if runs is first else ratio(gaps(first, draws, strict), gaps(runs, draws, strict))

    rows = [COLUMNS, ["---"] * len(COLUMNS)]
    for method, runs in results.items():
        if draws := sorted(runs.keys() & first.keys()):
            halves = ([draw for draw in draws if is_noisy(draw) == odd] for odd in (False, True))
            seconds = np.median([np.median(runs[draw].seconds) for draw in draws])
            rows.append(
                [
                    *(method, str(len(draws)), f"{stats.gmean(gaps(runs, draws)):.3f}"),
                    *(against(runs, subset) for subset in (draws, *halves)),
                    str(sum(is_void(runs[draw]) for draw in draws)),
                    f"{stats.gmean(gaps(runs, draws, strict=True)):.3f}",
                    *(against(runs, draws, strict=True), f"{seconds:.3f}"),
                ]
            )
    return "\n".join(f"| {' | '.join(row)} |" for row in rows) if rows[2:] else "Not run."
