"""How the front grew."""

from typing import TYPE_CHECKING

import numpy as np
from optuna import Study
from optuna.study import StudyDirection

from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._inspection.progress import growth
from optuna_mobo._study.observed import classify
from optuna_mobo._study.values import without_wild_values

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_COLOUR = "#08519c"


def plot_progress(study: Study) -> "Figure":
    """Plot the hypervolume of the feasible trials so far against the trial's number.

    It is shown as a share of its latest value. The reference point lies a tenth of the latest
    front's span past that front, so the curve is for one study, not for comparing two.
    """
    with requires("plots"):
        from plotly.graph_objects import Figure

    figure = Figure().update_layout(
        title="Progress of the Front",
        xaxis_title="Trial",
        yaxis={"title": "Share of the latest hypervolume", "tickformat": ".0%"},
    )
    trials = study.get_trials(deepcopy=False)
    observed = classify(trials, study.directions)
    feasible = sorted(observed.best + observed.dominated, key=lambda trial: trial.number)
    signs = [-1.0 if way == StudyDirection.MAXIMIZE else 1.0 for way in study.directions]
    values = np.array([trial.values for trial in feasible]).reshape(-1, len(signs)) * signs
    values, _ = without_wild_values(values, len(signs))
    usable = ~np.isnan(values).any(axis=1)
    if not usable.any():
        warn("The study has no feasible complete trial, so the figure is empty.")
        return figure

    numbers = np.array([trial.number for trial in feasible])[usable]
    shares = growth(values[usable])
    finished = [trial.number for trial in trials if trial.state.is_finished()]
    so_far = np.r_[0.0, shares][np.searchsorted(numbers, finished, side="right")]
    improved = np.diff(shares, prepend=0.0) > 0
    hover = "Trial %{x}: %{y:.1%}<extra></extra>"
    figure.add_scatter(
        x=finished,
        y=so_far.tolist(),
        name="Hypervolume",
        mode="lines",
        line={"color": _COLOUR, "shape": "hv"},
        hovertemplate=hover,
    )
    return figure.add_scatter(
        x=numbers[improved].tolist(),
        y=shares[improved].tolist(),
        name="Improved the front",
        mode="markers",
        marker={"color": _COLOUR, "size": 6},
        hovertemplate=hover,
    )
