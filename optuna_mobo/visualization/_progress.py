"""How the front's hypervolume grew."""

from itertools import accumulate
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from optuna import Study

from optuna_mobo import _arguments
from optuna_mobo._errors import warn
from optuna_mobo._extras import requires
from optuna_mobo._inspection.time_spent import elapsed_at_ends, time_unit_for
from optuna_mobo._pareto.reference_point import RegionOfInterest
from optuna_mobo._problem_builder.builder import reference_of
from optuna_mobo._study.observed import classify, signs_of
from optuna_mobo._study.values import without_outliers
from optuna_mobo._tensors import Array
from optuna_mobo.visualization._colours import OBSERVED

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_MAX_OBJECTIVES_OF_EXACT_CURVE = 4  # with more, an exact value for each trial takes minutes


def plot_progress(study: Study, *, against: Literal["trial", "time"] = "trial") -> "Figure":
    """Plot the hypervolume of the feasible trials so far.

    It is shown as a share of its latest value. Unless the sampler was given a reference point, that
    lies a little past the latest front, so the curve is for one study, not for comparing two.

    Args:
        study: Any study.
        against: The trial's number, or the ``"time"`` for which the study had run when the trial
            ended. Pauses between runs are left out.
    """
    _arguments.one_of("against", against, "trial", "time")
    with requires("plots"):
        from plotly.graph_objects import Figure

    trials = [trial for trial in study.get_trials(deepcopy=False) if trial.state.is_finished()]
    x, title = np.array([trial.number for trial in trials]), "Trial"
    if against == "time":
        seconds = elapsed_at_ends(trials)
        name, length = time_unit_for(seconds.max(initial=0))
        order = np.argsort(seconds, kind="stable")
        trials, x, title = [trials[i] for i in order], seconds[order] / length, f"Time in {name}"
    has_front = len(study.directions) > 1
    result, whole = ("Front", "hypervolume") if has_front else ("Best Value", "improvement")
    figure = Figure().update_layout(
        title=f"Progress of the {result}",
        xaxis_title=title,
        yaxis={"title": f"Share of the latest {whole}", "tickformat": ".0%"},
    )
    observed = classify(trials, study.directions)
    feasible = {trial.number for trial in observed.best + observed.dominated}
    rows = np.flatnonzero([trial.number in feasible for trial in trials])
    signs = signs_of(study)
    values = np.array([trials[row].values for row in rows]).reshape(-1, len(signs)) * signs
    values, _ = without_outliers(values, len(signs))
    usable = ~np.isnan(values).any(axis=1)
    if not usable.any():
        warn("The study has no feasible complete trial, so the figure is empty.")
        return figure

    rows, shares = rows[usable], hypervolume_curve(values[usable], reference_of(study))
    so_far = np.r_[0.0, shares][np.searchsorted(rows, range(len(trials)), side="right")]
    improved = np.diff(so_far, prepend=0.0) > 0
    numbers = np.array([trial.number for trial in trials])

    def add_trace(at: Array | slice, name: str, mode: str, **style: Any) -> None:
        hover = "Trial %{customdata}: %{y:.1%}<extra></extra>"
        data = {"x": x[at].tolist(), "y": so_far[at].tolist(), "hovertemplate": hover}
        figure.add_scatter(**data, customdata=numbers[at].tolist(), name=name, mode=mode, **style)

    add_trace(slice(None), whole.capitalize(), "lines", line={"color": OBSERVED, "shape": "hv"})
    marker = {"color": OBSERVED, "size": 6}
    add_trace(improved, f"Improved the {result.lower()}", "markers", marker=marker)
    return figure


def hypervolume_curve(values: Array, reference: Array | None = None) -> Array:
    """Return the hypervolume after each row of ``values`` ``(p, K)``, as a share of the last."""
    box = RegionOfInterest.from_trials(values, reference).box(values)
    if values.shape[1] > _MAX_OBJECTIVES_OF_EXACT_CURVE:
        scalarised = (box.scalarise(row[None], n_rays=8192) for row in values)
        estimates = np.array([best.mean() for best in accumulate(scalarised, np.maximum)])
        return estimates / estimates[-1]
    front, volumes = values[:0], [0.0]
    for row in values:
        if (front <= row).all(axis=1).any():
            volumes.append(volumes[-1])
        else:
            front = np.vstack([front[~(row <= front).all(axis=1)], row])
            volumes.append(box.hypervolume(front))
    return np.array(volumes[1:]) / volumes[-1]
