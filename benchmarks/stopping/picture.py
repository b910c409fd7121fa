"""The manual's picture: one run's curves, and where they were stopped."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.stopping.report import BUDGET
from benchmarks.stopping.runs import Training

FINISHED, STOPPED = "#1f5fa8", "#d9822b"


def draw(run: Sequence[Training], path: Path) -> None:
    spent = np.cumsum([len(training.errors) for training in run])
    shown = [training for training, total in zip(run, spent, strict=True) if total <= BUDGET]
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for finished, colour, name in (False, STOPPED, "stopped"), (True, FINISHED, "finished"):
        curves = [training.errors for training in shown if training.finished == finished]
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
    figure.savefig(path, dpi=120)
