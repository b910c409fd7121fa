"""`plot_progress` and `plot_cross_validation`."""

import math

import numpy as np
import optuna
import pytest

from optuna_mobo import MOBOWarning, diagnose
from optuna_mobo.visualization import plot_cross_validation, plot_progress
from tests.inspection.studies import random_study
from tests.studies import square
from tests.visualization.test_figures import study_of


def test_progress_counts_feasible_finite_trials_in_the_studys_directions():
    rows = [([0, 99], 1), ([0, 0], -1), ([5, -1], -1), ([math.inf, 50], -1), ([10, 10], -1)]
    line, improved = plot_progress(study_of(rows)).data
    # The box is 11 by 11: the first feasible trial covers 11 by 1, and the last 1 by 10 more.
    assert list(line.x) == [0, 1, 2, 3, 4]
    assert line.y == pytest.approx([0, 11 / 21, 11 / 21, 11 / 21, 1])
    assert list(improved.x) == [1, 4]


def test_cross_validation_shows_each_output_in_the_users_units():
    def objective(trial):
        x, y = square(trial)
        trial.set_constraint("<b>", x - 0.5)
        return 50 + 10 * y, 10 ** (4 * x)

    study = random_study(objective, 25, ["maximize", "minimize"], names=["score", "size"])
    figure = plot_cross_validation(study)
    truth = np.array([[*trial.values, trial.constraints["<b>"]] for trial in study.trials])
    for trace, measured in zip(figure.data[::2], truth.T, strict=True):
        assert list(trace.x) == measured.tolist()
        assert np.corrcoef(trace.x, trace.y)[0, 1] > 0.9
        assert list(trace.y) != list(trace.x)
        assert min(trace.error_y.array) >= 0 <= min(trace.error_y.arrayminus)
    r2 = diagnose(study).r2
    titles = [note.text for note in figure.layout.annotations]
    assert titles[1:] == [f"size (R² {r2['size']:.2f})", f"&lt;b&gt; (R² {r2['<b>']:.2f})"]
    assert (figure.layout.xaxis.type, figure.layout.xaxis2.type) == ("linear", "log")


@pytest.mark.parametrize("plot", [plot_progress, plot_cross_validation])
def test_an_empty_study_gives_an_empty_figure_and_says_so(plot):
    with pytest.warns(MOBOWarning, match="empty"):
        assert plot(optuna.create_study(directions=["minimize"] * 2)).data == ()
