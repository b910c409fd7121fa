import math

import optuna
import pytest
from optuna.trial import TrialState

from optuna_mobo import MOBOWarning, report
from optuna_mobo.visualization import plot_learning_curves
from tests.stopping.curves import N_STEPS, ask, error_at, new_study, settled_study, stopped_at


def ends(figure):
    return {
        t.name: list(zip(t.customdata, t.x, t.y, strict=True))
        for t in figure.data
        if t.mode == "markers"
    }


def test_each_curve_is_drawn_to_where_it_ended_and_a_fixed_size_is_left_out():
    study = settled_study()
    study.set_metric_names(["<b>error", "size"])
    step = stopped_at(trial := ask(study, 0.9))
    study.tell(trial, state=TrialState.PRUNED)
    running = ask(study, 0.3)
    for at, error in enumerate([0.5, math.nan]):
        report(running, [error, 100], at)
    figure = plot_learning_curves(study)
    found = ends(figure)
    assert (found["Stopped"], found["Running"]) == ([(5, step, error_at(0.9, step))], [(6, 0, 0.5)])
    assert [end[:2] for end in found["Finished"]] == [(n, N_STEPS - 1) for n in range(5)]
    assert figure.data[0].y == (*(error_at(0.9, at) for at in range(step + 1)), None)
    assert (figure.layout.yaxis.title.text, "yaxis2" in figure.layout) == ("&lt;b&gt;error", False)


def test_optunas_own_reports_are_drawn():
    (trial := optuna.create_study().ask()).report(0.25, 7)
    assert ends(plot_learning_curves(trial.study)) == {"Running": [(0, 7, 0.25)]}


def test_a_study_without_reports_gives_an_empty_figure_and_says_so():
    with pytest.warns(MOBOWarning, match="the figure is empty"):
        assert not plot_learning_curves(new_study()).data
