"""Users' text in a figure."""

import html


def plain(text: object) -> str:
    """Escape what Plotly would take for HTML or LaTeX."""
    return html.escape(str(text), quote=False).replace("$", "&#36;")
