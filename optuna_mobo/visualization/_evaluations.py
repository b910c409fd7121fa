"""Where a decoupled run spent its budget."""

from collections import defaultdict
from typing import TYPE_CHECKING

from optuna import Study

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._study.records import Evaluation, read_evaluations
from optuna_mobo.visualization import _colours
from optuna_mobo.visualization._text import escape_markup

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_COLOURS = {"Measured": _colours.OBSERVED, "Failed": _colours.NEUTRAL}


def plot_evaluations(study: Study) -> "Figure":
    """Plot how often each black box of a decoupled study was evaluated, and what that cost.

    The cost is in the unit of the run's ``costs``, or in seconds if it was timed.
    """
    with requires("plots"):
        from plotly.subplots import make_subplots

    calls: dict[str, dict[str, list[Evaluation]]] = defaultdict(lambda: defaultdict(list))
    for trial in study.get_trials(deepcopy=False):
        for call in read_evaluations(trial):
            outcome = "Measured" if call.objectives or call.constraints else "Failed"
            calls[outcome][call.black_box].append(call)
    if not calls:
        warn("The study has no decoupled evaluations, so the figure is empty.")

    figure = make_subplots(cols=2, horizontal_spacing=0.15)
    for outcome, colour in _COLOURS.items():
        if not (by_black_box := calls.get(outcome)):
            continue
        counts: list[float] = [len(group) for group in by_black_box.values()]
        costs = [sum(call.cost for call in group) for group in by_black_box.values()]
        for column, heights in enumerate((counts, costs), start=1):
            figure.add_bar(
                x=[escape_markup(name) for name in by_black_box],
                y=heights,
                text=[f"{height:.4g}" for height in heights],
                name=outcome,
                legendgroup=outcome,
                showlegend=column == 1 and "Failed" in calls,
                marker_color=colour,
                row=1,
                col=column,
            )
    figure.update_xaxes(type="category", categoryorder="category ascending")
    return figure.update_layout(
        title="Evaluations and Cost per Black Box",
        barmode="stack",
        yaxis_title="Evaluations",
        yaxis2_title="Total cost",
    )
