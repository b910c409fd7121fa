"""Choosing from a recommendation by one objective, and printing it."""

import optuna
import pytest

from optuna_mobo import recommend


@pytest.fixture(scope="module")
def study():
    study = optuna.create_study(directions=["maximize", "minimize"])
    study.set_metric_names(["accuracy", "<ms>"])
    for x in 0.5, 0.9, 0.96, 0.98, 0.7, 0.97:
        study.enqueue_trial({"x": x})
    study.optimize(lambda trial: (x := trial.suggest_float("x", 0, 1), x / 3), n_trials=6)
    return study


def test_best_is_the_fastest_point_within_a_limit(study):
    front = recommend(study, within={"accuracy": 0.95}, observed_only=True)
    assert front.best("<ms>") == front.best(1) == front[-1]
    assert (front.best(1).params, front.best("accuracy").params) == ({"x": 0.96}, {"x": 0.98})
    for wrong in "speed", 2, True:
        with pytest.raises(ValueError, match="the objectives are"):
            front.best(wrong)
    with pytest.raises(ValueError, match="no points"):
        front[:0].best(0)


def test_it_prints_as_a_table_and_names_stay_text(study):
    front = recommend(study, observed_only=True)
    header, first, *_ = (line.split() for line in str(front).splitlines())
    assert (header, first) == (["trial", "accuracy", "<ms>", "x"], ["3", "0.98", "0.3267", "0.98"])
    assert "<th>&lt;ms&gt;</th>" in front._repr_html_()
    assert front._repr_html_().count("<tr>") == len(front) + 1
