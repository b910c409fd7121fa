"""An experiment is a table. Each cell is a label, or a figure that knows which jobs it needs."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from benchmarks.cache import Job
from benchmarks.estimates import geometric_mean, over_tasks


class Source(Protocol):
    def jobs(self) -> list[Job]: ...

    def values(self) -> Any: ...


class Calls(NamedTuple):
    """Jobs other than runs, whose results are shaped as the seeds of one problem."""

    calls: Sequence[Job]

    def jobs(self) -> list[Job]:
        return list(self.calls)

    def values(self) -> Any:
        return np.array([[job.result() for job in self.calls]])


class Cell:
    """A figure: ``text`` formats the values of ``sources``, once their jobs have run."""

    def __init__(self, text: Callable[..., str], *sources: Source) -> None:
        self._text, self.sources = text, sources

    def __str__(self) -> str:
        return self._text(*(source.values() for source in self.sources))


Table = list[list[Cell | str]]  # The first row is the header.


def mean(sample: Source, style: str = ".3g") -> Cell:
    """Return a cell with the geometric mean."""
    return Cell(lambda values: format(geometric_mean(values).value, style), sample)


def median(sample: Source, style: str = ".3f") -> Cell:
    return Cell(lambda values: format(np.median(values), style), sample)


def count(sample: Source) -> Cell:
    return Cell(lambda values: str(int(values.sum())), sample)


def share(sample: Source) -> Cell:
    """Return a cell such as "3 of 40", from scores that are pairs of a count and a total."""
    return Cell(lambda counts: "{} of {}".format(*counts.sum(axis=(0, 1))), sample)


def ratio(one: Source, other: Source, interval: bool = True) -> Cell:
    """Return a cell with the geometric mean of ``one / other``, paired by problem and seed."""

    def text(a: Any, b: Any) -> str:
        estimate = geometric_mean(a / b)
        return str(estimate) if interval else f"{estimate.value:.2f}"

    return Cell(text, one, other)


def ratio_over_tasks(one: Source, other: Source) -> Cell:
    """Return a cell like that of ``ratio``, whose interval is over tasks instead of seeds."""
    return Cell(lambda a, b: str(over_tasks(a / b)), one, other)


def n_higher(one: Source, other: Source) -> Cell:
    """Return a cell such as "3 of 40": the tasks where ``one`` has the higher geometric mean."""
    return Cell(lambda a, b: f"{(np.log(a / b).mean(axis=1) > 0).sum()} of {len(a)}", one, other)


def jobs_of(table: Table) -> list[Job]:
    cells = (cell for row in table for cell in row if isinstance(cell, Cell))
    return [job for cell in cells for source in cell.sources for job in source.jobs()]


def filled(table: Table) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in table]


def markdown(rows: Sequence[Sequence[str]], pad: bool = False) -> str:
    """Return a Markdown table with figures aligned right. ``pad`` lines it up for a terminal."""
    columns = []
    for header, *cells in zip(*rows, strict=True):
        is_figures = all(cell.lstrip("-")[:1] in "0123456789" for cell in cells)
        width = max(map(len, [header, *cells, "---"])) if pad else 0
        align, rule = (str.rjust, ":") if is_figures else (str.ljust, "-")
        texts = [align(text, width) for text in (header, *cells)]
        columns.append([texts[0], "-" * max(2, width - 1) + rule, *texts[1:]])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
