"""The report's pictures."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter
from scipy.stats import gmean

from benchmarks.fronts.catalogue import PROBLEMS
from benchmarks.fronts.methods import BASELINE, METHODS
from benchmarks.fronts.records import SETTINGS, Key
from benchmarks.fronts.runner import N_STARTUP_TRIALS, N_TRIALS
from benchmarks.fronts.scoring import Score
from benchmarks.fronts.summary import column, geometric_mean

HEADLINE = {
    "qpots": ("QPOTSSampler", "o"),
    BASELINE: ("GPSampler", "s"),
    "tpe": ("TPESampler", "^"),
}
COLOURS = {method: f"C{index % 10}" for index, method in enumerate(METHODS)} | {
    "qpots": "#0072b2",
    BASELINE: "#d55e00",
    "tpe": "#999999",
    "qpots-maximin": "#56b4e9",
    "nsga2": "#bcbd22",
    "random": "#000000",
}
PANELS_PER_ROW = 5


def figures(scores: Mapping[Key, Score]) -> Iterator[tuple[str, Figure]]:
    """Each figure that has something to show, with its name."""
    if figure := _headline(scores):
        yield "headline", figure
    for setting in SETTINGS:
        chosen = {key: score for key, score in scores.items() if key.setting == setting}
        if problems := [p for p in PROBLEMS if any(key.problem == p for key in chosen)]:
            yield f"curves-{setting}", _curves(chosen, problems)


def _headline(scores: Mapping[Key, Score]) -> Figure | None:
    """The final gap on every problem that the baseline ran, from its best to its worst."""
    gaps = {}
    for method in HEADLINE:
        cells = column(scores, "noiseless", method, "observed")
        gaps[method] = {p: geometric_mean(cells[p].values()) for p in PROBLEMS if p in cells}
    problems = sorted(gaps[BASELINE], key=gaps[BASELINE].__getitem__)
    if not problems:
        return None

    figure = Figure(figsize=(9, 4), layout="constrained")
    axes = figure.subplots()
    for method, (label, marker) in HEADLINE.items():
        if gaps[method]:
            heights = [gaps[method].get(problem, math.nan) for problem in problems]
            layer = 3 if method == "qpots" else 2
            axes.plot(heights, marker, color=COLOURS[method], label=label, zorder=layer)
    axes.set_xticks(range(len(problems)), problems, rotation=40, ha="right", rotation_mode="anchor")
    axes.set_title(f"Hypervolume still missing after {N_TRIALS} trials (lower is better)")
    axes.set_ylabel("1 - HV/HV*")
    figure.legend(frameon=False, loc="outside lower center", ncols=len(HEADLINE))
    _style(axes)
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    return figure


def _curves(scores: Mapping[Key, Score], problems: Sequence[str]) -> Figure:
    n_columns = min(PANELS_PER_ROW, len(problems))
    n_rows = math.ceil(len(problems) / n_columns)
    figure = Figure(figsize=(3 * n_columns + 2, 2.4 * n_rows + 0.8), layout="constrained")
    lines = {}
    for index, problem in enumerate(problems, start=1):
        axes = figure.add_subplot(n_rows, n_columns, index, title=problem)
        for rank, method in enumerate(METHODS):
            runs = [
                s.curve for k, s in scores.items() if (k.problem, k.method) == (problem, method)
            ]
            if runs:
                curve = gmean(runs, axis=0)[N_STARTUP_TRIALS - 1 :]
                trials = N_STARTUP_TRIALS + np.arange(len(curve))
                dashes = "-" if rank < 10 else "--"
                (lines[method],) = axes.plot(trials, curve, dashes, color=COLOURS[method])
        _style(axes)
    figure.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False)
    figure.supxlabel("Trials")
    figure.supylabel("Gap of the observed front")
    return figure


def _style(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.grid(color="0.92")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)
