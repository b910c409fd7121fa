"""Numbers and tables for people to read, as plain text and as HTML."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

LINE_WIDTH = 100  # characters in a printed line of prose; by hand

Rows = Sequence[Sequence[Any]]  # The first is the header.


def format_cell(cell: Any) -> str:
    """Return a cell as text. A float has four significant digits, or all before the point."""
    if cell is None:
        return "-"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e3 <= abs(cell) < 1e9 else f"{cell:.4g}"
    return str(cell) if str(cell).isprintable() else repr(cell)


def two_digits(value: float) -> float:
    """Return ``value`` rounded to two significant digits."""
    return float(f"{value:.2g}")


def with_uncertainty(value: float, std: float) -> str:
    text = format_cell(value)
    return f"{text} +/- {format_cell(two_digits(std))}" if std else text


def percent(probability: float) -> str:
    """Return a probability in per cent, without rounding an uncertain one up to 100%."""
    return ">99%" if 0.99 < probability < 1 else f"{probability:.0%}"


def named_values(names: Sequence[str], values: Sequence[Any]) -> str:
    """Return text such as ``error 0.02, nodes 310``."""
    return ", ".join(f"{name} {format_cell(v)}" for name, v in zip(names, values, strict=True))


def output_names(objectives: Sequence[str], constraints: Iterable[str]) -> list[str]:
    """Return the objectives' and constraints' names, made distinct if the two share one."""
    return [*objectives, *(f"{n} (constraint)" if n in objectives else n for n in constraints)]


def parameter_names(settings: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return every name that occurs in ``settings``, in order of first appearance."""
    return list(dict.fromkeys(name for params in settings for name in params))


def aligned(rows: Rows) -> str:
    """Return the table as lines of right-aligned columns."""
    cells = [[format_cell(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def as_html(rows: Rows) -> str:
    def line(row: Sequence[Any], tag: str) -> str:
        cells = "".join(f"<{tag}>{html.escape(format_cell(cell))}</{tag}>" for cell in row)
        return f"<tr>{cells}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    # The classes keep a notebook from reading dollar signs as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
    )
