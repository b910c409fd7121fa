"""The README's picture: each task's gap, tables and surrogates apart."""

from collections.abc import Mapping

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from benchmarks.fronts.plots import COLOURS, HEADLINE
from benchmarks.fronts.summary import Column, geometric_mean
from benchmarks.tuning.catalogue import HELD_OUT, SURROGATES, TABLES


def picture(gaps: Mapping[str, Column], n_trials: int) -> Figure:
    """``gaps`` are by method."""
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = {"Tables of real trainings": TABLES, "Surrogates": SURROGATES}
    lines = {}
    for axes, (title, tasks) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        for method, (label, marker) in reversed(HEADLINE.items()):
            cells = gaps.get(method, {})
            rows = [row for row, task in enumerate(tasks) if task in cells]
            means = [geometric_mean(cells[tasks[row]].values()) for row in rows]
            (lines[label],) = axes.plot(means, rows, marker, color=COLOURS[method])
        axes.set_yticks(range(len(tasks)), [task + " *" * (task in HELD_OUT) for task in tasks])
        axes.set(title=title, xscale="log", xlim=(0.02, 1.1), ylim=(len(tasks) - 0.5, -0.5))
        axes.set_xticks([0.03, 0.1, 0.3, 1])
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.grid(color="0.92")
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(
        f"Hypervolume still missing after {n_trials} trials (left is better; * held out)"
    )
    labels = [*reversed(lines)]
    handles = [lines[label] for label in labels]
    figure.legend(handles, labels, frameon=False, loc="outside lower center", ncols=len(labels))
    return figure
