"""What the report says. `test_report_layout.py` has how it looks."""

import math
import re
from functools import cache

import numpy as np
import optuna
import pytest

from optuna_mobo import DecoupledOptimizer, PESMOSampler, diagnose, fit_model, recommend
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo.visualization import write_report
from optuna_mobo.visualization._report.page import render_results, render_trials
from optuna_mobo.visualization._report.results import results_of
from optuna_mobo.visualization._text import axis_scale
from tests.inspection.studies import cube, even_noise, even_study
from tests.visualization.studies import SHAPES, bowls, copied_setting, training, words_of

pytestmark = pytest.mark.filterwarnings(
    "error::optuna_mobo.MOBOWarning",  # A report has its caveats on the page.
    "error::RuntimeWarning",
)


@cache
def trained():
    study = training()
    return study, results_of(study)


def test_the_file_suggests_the_knee_with_every_digit_and_fits_once(tmp_path, monkeypatch):
    study, fits, fit = training(), [], ProblemBuilder.problem
    monkeypatch.setattr(ProblemBuilder, "problem", lambda *a: fits.append(a) or fit(*a))
    write_report(study, path := tmp_path / "r.html")
    assert len(fits) == 1
    knee, words = recommend(study).knee(), words_of(path.read_text(encoding="utf-8"))
    assert copied_setting(path) == knee.params
    assert ("Predicted only, not yet run" in words) == (knee.trial_number is None)
    assert f"loss {knee.values[0]:.4g} ± {knee.stds[0]:.2g}" in words
    assert f"size limit {fit_model(study).predict(knee).constraints[0, 0]:.4g}" in words
    assert diagnose(study)._paragraphs[-1] in words
    titles = "Suggested setting", "The trade-off", "The parameters", "How far to", "Failed, inf"
    assert sorted(titles, key=words.index) == list(titles)


def test_the_counts_add_up_and_the_verdict_says_what_it_leaves_out():
    study, results = trained()
    infeasible = sum(bool(t.values) and t.params["loss x"] > 0.8 for t in study.trials)
    assert list(results.counts.values()) == [25 - infeasible, infeasible, 3, 2]
    counted = re.search(r"of (\d+) trials.*Not counted: (\d+)", results.trust.verdict).groups()
    assert sum(map(int, counted)) == 30
    words = words_of(render_trials(study))
    for text in "Failed: 2 of 30", f"Infeasible: {infeasible} of 30", "Stopped early: 3 of 30":
        assert text in words
    assert "Trial 14. At step 2," in words and "Learning curves" in words


def test_gains_follow_each_objectives_direction():
    study = even_study(
        lambda t: [x := cube(t, 1)[0], 1 - (1 - x) ** 2], 9, ["minimize", "maximize"]
    )
    choice = results_of(study).choice
    cost, score = choice.suggested.point.values
    for setting in choice.spread + choice.others:
        gains = [cost - setting.point.values[0], setting.point.values[1] - score]
        assert [value.gain for value in setting.values] == pytest.approx(gains)
    for best, price in choice.extremes:
        assert best.gain > 0 > price.gain and best.is_clear


def test_parameters_move_stay_or_hardly_matter():
    moving, steady, minor = results_of(bowls(2)).roles
    assert ([r.name for r in moving], [r.name for r in steady], minor) == (["x0"], ["x1"], ["x2"])
    assert "higher values_0 and lower values_1" in moving[0].text


def test_a_model_of_pure_noise_is_not_trusted_and_rules_out_no_parameter():
    study = even_study(lambda trial: [cube(trial, 3)[0], even_noise(trial)], 12)
    words = words_of(render_results(study))
    assert "predict values_1 poorly" in words
    assert "pass their check" not in words and "hardly matter" not in words


def test_one_objective_has_no_front():
    words = words_of(render_results(bowls(1)))
    assert "Suggested setting" in words and "front" not in words and "hypervolume" not in words


def gives_up(trial):
    trial.set_constraint("memory", 1 + cube(trial, 1)[0])
    raise optuna.TrialPruned


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (SHAPES["no trials"], "No trial has ended"),
        (SHAPES["only failures"], "Every trial failed"),
        (SHAPES["none feasible"], "feasible: 10 broke memory"),
        (lambda: even_study(gives_up, 3), "feasible: 3 broke memory"),
        (lambda: even_study(lambda trial: (1, 2), 2), "no trial with a parameter that can vary"),
    ],
)
def test_a_study_without_an_answer_says_why_and_suggests_nothing(make, reason):
    page = render_results(make())
    assert "No setting is suggested" in page and reason in page and "Suggested" not in page


def test_a_stand_in_value_is_named_and_not_drawn():
    study = even_study(lambda t: [x := cube(t, 1)[0], 1e50 if t.number == 5 else 1 - x], 10)
    results = results_of(study)
    assert results.unplotted == [5]
    assert max(y for trace in results.front[0].data for y in trace["y"]) < 2


@pytest.mark.parametrize("choice", ["<i>a</i> & '\"</script>", None, math.inf, True])
def test_any_value_can_be_pasted_and_stays_text(choice):
    def objective(trial):
        return trial.suggest_categorical("<i>kind", [choice, "other"]) == "other"

    study = optuna.create_study(sampler=optuna.samplers.BruteForceSampler())
    study.set_metric_names(["<i>loss_<i>"])
    study.optimize(objective)
    page = render_results(study)
    assert copied_setting(page) == {"<i>kind": choice}
    assert "<i>loss" not in page and "<i>kind" not in page and "<i>a<" not in page
    assert "lower <i>loss_<i>" in words_of(page)


def test_a_decoupled_study_lists_its_calls():
    study = optuna.create_study(directions=["minimize"] * 2, sampler=PESMOSampler(seed=0))
    optimizer = DecoupledOptimizer(study, lambda t: t.suggest_float("x", 0, 1), ["a", "b"])
    for b in 1.0, math.nan:
        optimizer.tell(request := optimizer.ask(), {"a": 1.0}, cost=0.5)
        optimizer.tell(request, {"b": b}, cost=2)
    assert "Total cost a 2 0 1 b 2 1 4" in words_of(render_trials(study))


def test_a_logarithmic_axis_has_whole_labels():
    assert axis_scale(np.array([0.5, 200])) == {"type": "log", "dtick": 1, "tickformat": "~g"}
    assert axis_scale(np.array([0, 200])) == {"type": "linear"}


def test_a_bad_argument_is_explained(tmp_path):
    study = optuna.create_study()
    with pytest.raises(TypeError, match="study must be"):
        write_report("study.db", tmp_path / "r.html")
    with pytest.raises(IsADirectoryError, match="Name a file"):
        write_report(study, tmp_path)
    with pytest.raises(FileNotFoundError, match="nowhere does not exist"):
        write_report(study, tmp_path / "nowhere" / "r.html")
