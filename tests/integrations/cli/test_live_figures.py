"""What the dashboard adds to a study that was never told about it."""

import json
import threading
from datetime import timedelta

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend
from optuna_dashboard import _storage

from optuna_mobo import QPOTSSampler, recommend, report, should_prune
from optuna_mobo.integrations.cli._dashboard import create_server
from optuna_mobo.integrations.cli._live_figures import LiveFigures
from optuna_mobo.visualization import _overview, plot_progress, save_figure
from tests.integrations.browser import serving
from tests.integrations.cli.test_dashboard import browser, detail, wait  # noqa: F401

NAME = "<b>loss</b> $x$"
FRONT, CURVES = "Observed and Predicted Fronts", "Learning Curves"


def training(trial):
    x, y = trial.suggest_float("x", 0, 1), trial.suggest_float("y", 0, 1)
    trial.set_constraint("memory", x - 0.8)
    for step in range(10):
        loss = (1 - x) ** 2 + 2 * (y - 0.4) ** 2 + 0.3 / (step + 1)
        report(trial, [loss, 100**x], step)
        if should_prune(trial):
            raise optuna.TrialPruned
    return loss, 100**x


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "studies.log"


@pytest.fixture
def storage(journal):
    return optuna.storages.JournalStorage(JournalFileBackend(str(journal)))


@pytest.fixture
def study(storage):
    sampler = optuna.samplers.RandomSampler(0)
    study = optuna.create_study(storage=storage, directions=["minimize"] * 2, sampler=sampler)
    study.set_metric_names([NAME, "size"])
    study.optimize(training, n_trials=16)
    return study


@pytest.fixture
def figures():
    yield (figures := LiveFigures())
    figures.wait()


@pytest.fixture
def address(storage, figures, monkeypatch):
    monkeypatch.setattr(_storage, "timedelta", lambda seconds: timedelta(0))  # Nothing is cached.
    with serving(create_server(storage, "127.0.0.1", 0, figures)) as address:
        yield address


@pytest.fixture
def drawn(address, figures):
    def drawn(study):
        detail(address, study)
        figures.wait()
        found = detail(address, study)["plotly_graph_objects"]
        parsed = [json.loads(each["graph_object"]) for each in found]
        return {figure["layout"]["title"]["text"]: figure for figure in parsed}

    return drawn


def test_every_figure_is_drawn_follows_the_study_and_writes_nothing(study, drawn, journal):
    stored, before = journal.read_bytes(), drawn(study)
    assert journal.read_bytes() == stored
    assert len(before) == 5 and {FRONT, CURVES, "Diagnosis"} <= before.keys()
    suggested = next(trace for trace in before[FRONT]["data"] if trace["name"] == "Suggested")
    assert suggested["x"] == [pytest.approx(recommend(study, n_points=10).knee().values[0], 1e-3)]
    study.sampler = QPOTSSampler(seed=0)
    study.optimize(training, n_trials=4)
    after = drawn(study)
    assert all(after[title] != figure for title, figure in before.items())


def test_a_report_redraws_the_curves_alone(study, drawn, monkeypatch):
    before = drawn(study)
    monkeypatch.setattr(_overview, "diagnose", None)
    report(study.ask(), [1.0, 2.0], 0)
    assert [title for title, now in drawn(study).items() if now != before[title]] == [CURVES]


def test_a_page_never_waits_for_a_figure(study, address, monkeypatch):
    may_end = threading.Event()
    monkeypatch.setattr(_overview, "_front", lambda study: may_end.wait(60) / 0)
    try:
        assert [detail(address, study)["plotly_graph_objects"] for _ in range(2)] == [[], []]
    finally:
        may_end.set()


def test_a_study_that_cannot_be_modelled_says_so_and_spoils_no_other(storage, study, drawn):
    fixed = optuna.create_study(storage=storage, directions=["minimize"] * 2)
    fixed.optimize(lambda trial: (1, 2), n_trials=2)
    with pytest.warns(UserWarning, match="nothing to model"):
        assert "nothing to model" in json.dumps(drawn(fixed)["Diagnosis"]).replace("<br>", " ")
    assert "cannot be shown" not in json.dumps(drawn(study))


def test_four_objectives_get_an_axis_each(storage, drawn):
    study = optuna.create_study(storage=storage, directions=["minimize"] * 3 + ["maximize"])
    study.enqueue_trial({"x": 0.0})
    study.optimize(lambda t: [x := t.suggest_float("x", 0, 1), 1 - x, x**2, x], n_trials=6)
    observed = drawn(study)[FRONT]["data"][0]
    assert observed["x"][:5] == [0, 1, 2, 3, None]
    assert observed["y"][:4] == pytest.approx([1, 0, 1, 0], abs=0.05)  # The best is at the top.


def test_a_saved_figure_stays(study, address, drawn):
    save_figure(study, plot_progress(study))
    assert len(drawn(study)) + 1 == len(detail(address, study)["plotly_graph_objects"])


def test_a_trial_says_what_it_broke_and_why_it_was_stopped(study, address):
    shown = detail(address, study)["trials"]
    facts = [{each["key"]: each["value"] for each in trial["user_attrs"]} for trial in shown]
    reasons = set()
    for trial, own in zip(study.trials, facts, strict=True):
        assert own["Constraint memory:"].endswith("(broken)") == (trial.params["x"] > 0.8)
        assert ("Why it ended early:" in own) == (trial.values is None)
        reasons.add(own.get("Why it ended early:", "").partition(", ")[2][:15])
    assert reasons == {"", "it was forecast", "it had broken t"}


def test_the_page_shows_the_figures_and_marks_infeasible_trials(browser, study, address, drawn):  # noqa: F811
    infeasible = study.ask()
    infeasible.set_constraint("memory", 1)
    study.tell(infeasible, [1, 1])
    titles = drawn(study).keys()
    browser.get(f"{address}/dashboard/studies/{study._study_id}")
    texts = wait(
        browser,
        """const plots = document.querySelectorAll("[id^=user-defined-plot].js-plotly-plot");
        const texts = document.querySelectorAll("[id^=user-defined-plot] svg text");
        return plots.length == 5 && [...texts].map(text => text.textContent);""",
    )
    assert {*titles, NAME, "Suggested", "Stopped"} <= set(texts)
    strokes = wait(
        browser,
        """const points = [...document.querySelectorAll("#graph-pareto-front .trace .point")];
        return points.length && points.map(point => getComputedStyle(point).stroke);""",
    )
    n_infeasible = sum(bool(t.values) and t.constraints["memory"] > 0 for t in study.trials)
    assert strokes.count("rgb(0, 0, 0)") == n_infeasible
