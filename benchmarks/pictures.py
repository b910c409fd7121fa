"""The manual's pictures of experiments. Each function fills the cache, then draws."""

import io

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.cache import complete
from benchmarks.experiments.papers import Comparisons
from benchmarks.problems import catalogue as sets
from benchmarks.runner import Budget
from benchmarks.scores import Runs
from tests.acquisition import exact_entropy
from tests.acquisition.comparison import correlations

FINISHED, STOPPED = "#1f5fa8", "#d9822b"


def _png(figure: Figure) -> bytes:
    figure.savefig(file := io.BytesIO(), format="png", dpi=120)
    return file.getvalue()


def stopping(n_processes: int) -> bytes:
    """Return a PNG of one run's learning curves, and of where they were stopped."""
    (job,) = Runs(sets.LCBENCH[:1], "qPOTS, stopping", Budget(20, "steps"), [0]).jobs()
    complete([job], n_processes)
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for finished, colour, name in (False, STOPPED, "stopped"), (True, FINISHED, "finished"):
        curves = [t.curve for t in job.result().trials if (t.observed is not None) == finished]
        for errors in curves:
            epochs = np.arange(1, len(errors) + 1)
            axes.plot(epochs, errors, color=colour, linewidth=0.9, alpha=0.9 if finished else 0.4)
        ends = [len(errors) for errors in curves], [errors[-1] for errors in curves]
        marker = "o" if finished else "x"
        axes.scatter(*ends, s=20, color=colour, marker=marker, label=f"{len(curves)} {name}")
    axes.set(xscale="log", yscale="log", xlabel="Epoch", ylabel="Validation error")
    for axis, ticks in (axes.xaxis, [1, 2, 5, 10, 20, 52]), (axes.yaxis, [0.03, 0.1, 0.3, 1]):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_minor_formatter(NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower left")
    return _png(figure)


def accuracy(n_processes: int) -> bytes:
    """Return a PNG of each term and its exact value, on PESMO's problem of median accuracy."""
    setting = "8 spread"
    problems = Comparisons(setting, constrained=True)
    complete(problems.jobs(), n_processes)
    ranked = sorted(problems.values(), key=lambda p: correlations(*p.terms["PESMO"])[0])
    titles, terms = ["objective 1", "objective 2", "constraint"], ranked[len(ranked) // 2].terms
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True)
    units = {"PESMO": "Information (nats)", "MESMOC+": "Variance reduction"}
    for row, (method, unit) in zip(grid, units.items(), strict=True):
        for axes, title, ours, truth in zip(row, titles, *terms[method], strict=True):
            axes.plot(x := exact_entropy.SETTINGS[setting].grid, truth, "k.", label="exact")
            axes.plot(x, ours, label="approximation")
            axes.set_title(f"{method}, {title}", fontsize=10)
        row[0].set_ylabel(unit)
    grid[1, 1].set_xlabel("Input")
    figure.legend(handles=grid[0, 0].lines, loc="outside upper center", ncols=2, frameon=False)
    return _png(figure)
