"""An experiment is a table. Its cells are labels, or figures that say which runs they need."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from benchmarks.cache import Job
from benchmarks.estimates import geometric_mean


class Source(Protocol):
    def jobs(self) -> list[Job]: ...

    def values(self) -> Any: ...


class Calls(NamedTuple):
    """The results of jobs that are not runs, as the seeds of one problem."""

    calls: Sequence[Job]

    def jobs(self) -> list[Job]:
        return list(self.calls)

    def values(self) -> Any:
        return np.array([[job.result() for job in self.calls]])


class Cell:
    def __init__(self, text: Callable[..., str], *sources: Source) -> None:
        self._text, self.sources = text, sources

    def __str__(self) -> str:
        return self._text(*(source.values() for source in self.sources))


Table = list[list[Cell | str]]  # The first row is the header.


def mean(sample: Source, style: str = ".3g") -> Cell:
    return Cell(lambda values: format(geometric_mean(values).value, style), sample)


def median(sample: Source, style: str = ".3f") -> Cell:
    return Cell(lambda values: format(np.median(values), style), sample)


def count(sample: Source) -> Cell:
    return Cell(lambda values: str(int(values.sum())), sample)


def share(sample: Source) -> Cell:
    """Of scores that are a count and a total."""
    return Cell(lambda counts: "{} of {}".format(*counts.sum(axis=(0, 1))), sample)


def ratio(one: Source, other: Source, interval: bool = True) -> Cell:
    """Paired by problem and seed."""

    def text(a: Any, b: Any) -> str:
        estimate = geometric_mean(a / b)
        return str(estimate) if interval else f"{estimate.value:.2f}"

    return Cell(text, one, other)


def jobs_of(table: Table) -> list[Job]:
    cells = (cell for row in table for cell in row if isinstance(cell, Cell))
    return [job for cell in cells for source in cell.sources for job in source.jobs()]


def filled(table: Table) -> list[list[str]]:
    return [[str(cell) for cell in row] for row in table]


def markdown(rows: Sequence[Sequence[str]], pad: bool = False) -> str:
    """Columns of figures are set to the right. ``pad`` lines them up for a terminal."""
    columns = []
    for header, *cells in zip(*rows, strict=True):
        is_figures = all(cell.lstrip("-")[:1] in "0123456789" for cell in cells)
        width = max(map(len, [header, *cells, "---"])) * pad
        align, rule = (str.rjust, ":") if is_figures else (str.ljust, "-")
        texts = [align(text, width) for text in (header, *cells)]
        columns.append([texts[0], "-" * max(2, width - 1) + rule, *texts[1:]])
    return "\n".join(f"| {' | '.join(line)} |" for line in zip(*columns, strict=True))
