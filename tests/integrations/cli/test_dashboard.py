import json
import math
import re
import socket
from datetime import timedelta
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener
from wsgiref.simple_server import make_server

import optuna
import optuna_dashboard
import pytest
from optuna_dashboard import _serializer, _storage
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from optuna_mobo import MESMOCPlusSampler, MOBOWarning, optimize_decoupled
from optuna_mobo.integrations.cli import _dashboard, _dashboard_compat
from optuna_mobo.integrations.cli._dashboard import create_server
from optuna_mobo.visualization import plot_evaluations, plot_pareto_front, save_figure
from tests.integrations.browser import chromium, serving

# Values and constraint. Trials 0 to 5 are a front if the constraint is ignored, and 1, 3 and 5
# break it. 6 is hidden behind the infeasible 1; 7 is dominated; 8 has no constraint value.
TRIALS = [
    ([0, 9], -1),
    ([1, 7], 2),
    ([3, 5], 0),
    ([4, 4], math.inf),
    ([6, 2], -math.inf),
    ([9, 0], 0.1),
    ([2, 8], -1),
    ([7, 7], -1),
    ([5, 3], None),
]
BEST, NOT_FEASIBLE = [0, 2, 4, 6], [1, 3, 5, 8]


def constrained_study(storage, form="set_constraint", trials=TRIALS, directions=("minimize",) * 2):
    study = optuna.create_study(storage=storage, directions=directions)
    for values, constraint in trials:
        trial = study.ask()
        trial.suggest_float("x", 0, 1)
        if constraint is not None and form == "set_constraint":
            trial.set_constraint("limit", constraint)
        elif form == "constraints_func":
            stored = None if constraint is None else [constraint]
            storage.set_trial_system_attr(trial._trial_id, "constraints", stored)
        study.tell(trial, values)
    return study


@pytest.fixture
def storage():
    return optuna.storages.InMemoryStorage()


@pytest.fixture
def address(storage):
    with serving(create_server(storage, "127.0.0.1", 0)) as address:
        yield address


def detail(address, study, query=""):
    url = f"{address}/api/studies/{study._study_id}{query}"
    with build_opener(ProxyHandler({})).open(url) as response:
        return json.load(response, parse_constant=pytest.fail)  # Browsers refuse NaN and Infinity.


def numbers(trials):
    return [trial["number"] for trial in trials]


@pytest.mark.parametrize("form", ["set_constraint", "constraints_func"])
def test_only_trials_known_to_be_feasible_are_best(storage, address, form):
    study = constrained_study(storage, form)
    before = study.trials
    shown = detail(address, study)
    assert numbers(shown["best_trials"]) == BEST
    violating = [t for t in shown["trials"] if any(value > 0 for value in t["constraints"])]
    assert numbers(violating) == NOT_FEASIBLE
    assert study.trials == before


def test_a_page_that_polls_for_new_trials_still_gets_every_best_one(storage, address):
    shown = detail(address, constrained_study(storage), "?after=7")
    assert numbers(shown["trials"]) == [7, 8]
    assert numbers(shown["best_trials"]) == BEST


def test_an_idle_poll_handles_only_the_best_trials(storage, address, monkeypatch):
    study = constrained_study(storage)
    detail(address, study)
    stock, serialised = _serializer.serialize_frozen_trial, []

    def counted(study_id, trial, notes):
        serialised.append(trial.number)
        return stock(study_id, trial, notes)

    monkeypatch.setattr(_serializer, "serialize_frozen_trial", counted)
    monkeypatch.setattr(_dashboard_compat, "serialise_trial", counted)
    monkeypatch.setattr(_storage, "timedelta", lambda seconds: timedelta.max)  # The cache holds.
    monkeypatch.setattr(storage, "get_all_trials", None)
    shown = detail(address, study, f"?after={len(TRIALS)}")
    assert (shown["trials"], numbers(shown["best_trials"])) == ([], BEST)
    assert sorted(serialised) == [0, 1, 2, 3, 4, 5, 6, 8]  # The stock front, and 6 behind it.


@pytest.mark.parametrize(
    ("trials", "best"),
    [
        ([([9], 1), ([5], -1), ([2], -1)], [1]),
        ([([9], 1), ([5], math.nan)], []),
        ([([9], None), ([5], None)], [0]),
        ([], []),
    ],
)
def test_one_maximised_objective(storage, address, trials, best):
    study = constrained_study(storage, "constraints_func", trials, ["maximize"])
    assert numbers(detail(address, study)["best_trials"]) == best


def test_a_missing_study_is_not_found(storage, address):
    study = constrained_study(storage)
    storage.delete_study(study._study_id)
    with pytest.raises(HTTPError, match="404"):
        detail(address, study)


def test_a_busy_port_is_explained(storage):
    with socket.create_server(("127.0.0.1", 0)) as busy, pytest.raises(OSError, match="--port"):
        create_server(storage, *busy.getsockname())


def test_listening_beyond_loopback_warns(storage, monkeypatch):
    server = type("Server", (), {"server_address": ("0.0.0.0", 8080)})
    monkeypatch.setattr(_dashboard, "make_server", lambda *arguments: server)
    with pytest.warns(MOBOWarning, match="no login"):
        create_server(storage, "0.0.0.0", 8080)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as driver:
        yield driver


def wait(browser, script):
    return WebDriverWait(browser, 120, 0.2).until(lambda _: browser.execute_script(script))


def open_study(browser, address, study):
    """The best trials as the page lists them, and the trials of each kind in its Pareto plot."""
    browser.get(f"{address}/dashboard/studies/{study._study_id}")
    traces = wait(
        browser,
        """const data = document.getElementById("graph-pareto-front")?.data;
        return data?.length && data.map(trace => [trace.hovertemplate, trace.text]);""",
    )
    plotted = {
        re.search("<extra>(.*)</extra>", template)[1]: sorted(
            int(re.search(r'"number": (\d+)', text)[1]) for text in texts
        )
        for template, texts in traces
    }
    card = browser.find_element(By.XPATH, "//h6[starts-with(., 'Best Trial')]/..")
    listed = re.findall(r"Trial (?:\(number=)?(\d+)", card.get_attribute("innerText"))
    return [int(number) for number in listed], plotted


@pytest.mark.parametrize("form", ["set_constraint", "constraints_func"])
def test_the_page_lists_and_plots_the_feasible_front(browser, storage, address, form):
    listed, plotted = open_study(browser, address, constrained_study(storage, form))
    assert listed == plotted["Best Trial"] == BEST
    assert plotted["Infeasible Trial"] == NOT_FEASIBLE


def test_the_page_of_a_decoupled_study_lists_whole_feasible_trials(browser, storage, address):
    sampler = MESMOCPlusSampler(seed=0, n_startup_trials=6, n_pareto_samples=2)
    study = optuna.create_study(storage=storage, directions=["minimize"] * 2, sampler=sampler)
    optimize_decoupled(
        study,
        lambda trial: trial.suggest_float("x", 0, 1),
        {"left": lambda x: x, "right": lambda x: (1 - x) ** 2},
        {"limit": lambda x: x - 0.6},
        costs={"left": 1, "right": 2, "limit": 1},
        n_evaluations=30,
    )
    save_figure(study, plot_evaluations(study))
    whole = [trial for trial in study.trials if trial.values]
    assert len(whole) < len(study.trials)
    feasible = [trial.number for trial in whole if trial.params["x"] <= 0.6]
    assert 1 < len(feasible) < len(whole)

    listed, plotted = open_study(browser, address, study)
    assert listed == plotted["Best Trial"] == feasible  # No x dominates another.
    assert len(plotted["Infeasible Trial"]) == len(whole) - len(feasible)
    assert {"left", "right", "limit"} <= set(saved_figure_texts(browser))


def saved_figure_texts(browser):
    return wait(
        browser,
        """const texts = [...document.querySelectorAll("[id^=user-defined-plot] svg text")];
        return texts.length && texts.map(text => text.textContent);""",
    )


def test_the_stock_dashboard_draws_a_saved_figure_with_text_as_text(browser, storage):
    study = constrained_study(storage, trials=TRIALS[:3])
    names = ["<b>loss</b> &amp; more", "$cost$ <br> %{x}"]
    study.set_metric_names(names)
    save_figure(study, plot_pareto_front(study, recommendation=[]))
    with serving(make_server("127.0.0.1", 0, optuna_dashboard.wsgi(storage))) as address:
        listed, _ = open_study(browser, address, study)
        assert {*names, "Observed front"} <= set(saved_figure_texts(browser))
    assert 1 in listed  # An infeasible trial: the fault that our launcher corrects.
