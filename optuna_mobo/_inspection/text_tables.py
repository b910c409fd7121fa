"""Tables for people, as aligned text and as HTML."""

import html
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Rows = Sequence[Sequence[Any]]  # The first is the header.


def text(cell: Any) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e3 <= abs(cell) < 1e9 else f"{cell:.4g}"
    return str(cell) if str(cell).isprintable() else repr(cell)


def with_uncertainty(value: float, std: float) -> str:
    return f"{text(value)} +/- {text(float(f'{std:.2g}'))}" if std else text(value)


def percent(probability: float) -> str:
    return ">99%" if 0.99 < probability < 1 else f"{probability:.0%}"


def names_in(params: Iterable[Mapping[str, Any]]) -> list[str]:
    return list(dict.fromkeys(name for each in params for name in each))


def aligned(rows: Rows) -> str:
    cells = [[text(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)


def as_html(rows: Rows) -> str:
    def line(row: Sequence[Any], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(text(c))}</{tag}>' for c in row)}</tr>"

    body = "".join(line(row, "td") for row in rows[1:])
    # The classes keep a notebook from reading dollar signs as mathematics.
    return (
        '<table class="tex2jax_ignore mathjax_ignore">'
        f"<thead>{line(rows[0], 'th')}</thead><tbody>{body}</tbody></table>"
    )
