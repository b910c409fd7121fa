"""Keep a figure in a study, where optuna-dashboard looks for it."""

import hashlib
from typing import TYPE_CHECKING

from optuna import Study

from optuna_mobo._extras import requires

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def save_figure(study: Study, figure: "Figure") -> None:
    """Save ``figure`` in the study, so that any optuna-dashboard shows it on the study's page.

    It replaces an earlier figure with the same title, and does not follow later trials.
    """
    with requires("dashboard"):
        from optuna_dashboard import save_plotly_graph_object

    if not figure.layout.title.text:
        raise ValueError("figure needs a title to be saved under: figure.update_layout(title=...).")
    digest = hashlib.sha256(figure.layout.title.text.encode()).hexdigest()  # It needs an HTML id.
    save_plotly_graph_object(study, figure, graph_object_id=f"optuna-mobo-{digest[:16]}")
