"""The report from the command line, and what the dashboard adds to a study."""

import json
import os
import signal
import subprocess
import sys
import threading
from datetime import timedelta
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import optuna
import pytest
from optuna.artifacts import FileSystemArtifactStore, upload_artifact
from optuna.storages.journal import JournalFileBackend
from optuna_dashboard import _storage
from selenium.webdriver import ActionChains
from selenium.webdriver.common.by import By

from optuna_mobo import recommend, report
from optuna_mobo._study import records
from optuna_mobo.integrations.cli import _dashboard
from optuna_mobo.integrations.cli._dashboard import create_server
from optuna_mobo.integrations.cli._live_reports import LiveReports
from optuna_mobo.integrations.cli._storage import open_storage
from optuna_mobo.visualization import plot_progress, save_figure
from optuna_mobo.visualization._report import page
from tests.integrations.browser import serving
from tests.integrations.cli.test_dashboard import browser, detail, wait  # noqa: F401
from tests.studies import slow
from tests.visualization.studies import copied_setting, training, words_of


def get(url, **headers):
    return build_opener(ProxyHandler({})).open(Request(url, headers=headers))


def parts(address, study, **versions):
    with get(f"{address}/report/{study._study_id}/parts?{urlencode(versions)}") as response:
        return json.load(response)["parts"]


def stored_study(storage, name=None):
    study = optuna.create_study(storage=storage, study_name=name, directions=["minimize"] * 2)
    study.set_metric_names(["loss", "size"])
    study.add_trials(training(n_trials=16).trials)
    return study


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "studies.log"


@pytest.fixture
def storage(journal):
    return optuna.storages.JournalStorage(JournalFileBackend(str(journal)))


@pytest.fixture
def study(storage):
    return stored_study(storage)


@pytest.fixture
def reports():
    yield (reports := LiveReports())
    reports.wait()


@pytest.fixture
def address(storage, reports, monkeypatch):
    monkeypatch.setattr(_storage, "timedelta", lambda seconds: timedelta(0))  # Nothing is cached.
    with serving(create_server(storage, "127.0.0.1", 0, reports)) as address:
        yield address


def renewed(address, study, reports, **versions):
    parts(address, study)
    reports.wait()
    return parts(address, study, **versions)


@pytest.mark.parametrize("location", ["s.db", slow("s.log"), slow("PostgreSQL")])
def test_the_file_the_dashboard_and_recommend_suggest_one_point(run, reports, location, request):
    if location == "PostgreSQL" and not (location := os.environ.get("OPTUNA_MOBO_TEST_POSTGRES")):
        pytest.skip("OPTUNA_MOBO_TEST_POSTGRES is not set; see .ci/with-postgres")
    study = stored_study(storage := open_storage(location, create=True))
    request.addfinalizer(lambda: storage.delete_study(study._study_id))
    before = [path.read_bytes() for path in Path().glob("s.*")]
    source = f"{location} --study-name {study.study_name}"
    run(f"report {source} --output r.html")
    with serving(create_server(storage, "127.0.0.1", 0, reports)) as address:
        live = renewed(address, study, reports)
    file = Path("r.html").read_text(encoding="utf-8")
    assert live["results"]["html"] in file and live["trials"]["html"] in file
    (printed,) = json.loads(run(f"recommend {source} --knee --format json").out)["points"]
    assert copied_setting(file) == printed["params"]
    assert [path.read_bytes() for path in Path().glob("s.*")] == before


def test_the_command_lists_the_studies_and_spares_the_storage(run):
    for name in "ab":
        optuna.create_study(storage="sqlite:///s.db", study_name=name)
    assert "['a', 'b']" in run("report s.db --output r.html", status=1).err
    assert "no study named 'c'" in run("report s.db --study-name c --output r.html", status=1).err
    assert "overwrite" in run("report s.db --study-name a --output ./s.db", status=1).err
    assert [path.name for path in Path().iterdir()] == ["s.db"]


def test_only_the_parts_that_changed_are_renewed_and_sent(study, address, reports, monkeypatch):
    monkeypatch.setattr(page, "render_results", lambda study: str(len(study.trials)))
    held = {name: part["version"] for name, part in renewed(address, study, reports).items()}
    assert renewed(address, study, reports, **held) == {}
    report(trial := study.ask(), [1.0, 2.0], 0)
    assert list(new := renewed(address, study, reports, **held)) == ["trials"]
    assert "1 trial is still running" in words_of(new["trials"]["html"])
    study.tell(trial, [1.0, 2.0])
    assert renewed(address, study, reports, **held)["results"]["html"] == "17"


def test_no_page_waits_for_a_report_and_an_error_is_shown(study, address, reports, monkeypatch):
    may_end = threading.Event()
    monkeypatch.setattr(page, "render_results", lambda study: may_end.wait(60) / 0)
    try:
        assert [parts(address, study)["results"]["html"] for _ in range(2)] == ["", ""]
        assert "is being prepared" in words_of(get(f"{address}/report/0").read().decode())
        assert len(detail(address, study)["trials"]) == 16
    finally:
        may_end.set()
    assert "division by zero" in renewed(address, study, reports)["results"]["html"]


@pytest.mark.parametrize("name", ["old", "new"])
def test_a_new_study_with_a_deleted_ones_id_shows_nothing_of_it(
    tmp_path, reports, monkeypatch, name
):
    monkeypatch.setattr(_storage, "timedelta", lambda seconds: timedelta.max)  # The cache holds.
    monkeypatch.setattr(page, "render_results", lambda study: str(study.trials[0].params))
    url = f"sqlite:///{tmp_path}/s.db"
    old = optuna.create_study(storage=url, study_name="old")
    old.optimize(lambda trial: trial.suggest_int("before", 0, 1), n_trials=1)
    with serving(
        create_server(open_storage(url, create=False), "127.0.0.1", 0, reports)
    ) as address:
        assert "before" in json.dumps(detail(address, old))
        assert "before" in json.dumps(renewed(address, old, reports))
        optuna.delete_study(study_name="old", storage=url)
        new = optuna.create_study(storage=url, study_name=name)
        new.optimize(lambda trial: trial.suggest_int("after", 0, 1), n_trials=1)
        assert new._study_id == old._study_id
        assert "before" not in json.dumps([parts(address, new), detail(address, new)])
        assert "after" in renewed(address, new, reports)["results"]["html"]
        optuna.delete_study(study_name=name, storage=url)
        with pytest.raises(HTTPError, match="404"):
            parts(address, new)


def test_a_browser_with_the_stock_page_cached_gets_ours(address):
    etag = get(f"{address}/dashboard").headers["ETag"]
    for headers in {"If-None-Match": etag}, {"If-Modified-Since": "Fri, 01 Jan 2100 00:00:00 GMT"}:
        assert b"report_link.js" in get(f"{address}/dashboard", **headers).read()


def test_artifacts_are_served(run, storage, journal, tmp_path, monkeypatch):
    (folder := tmp_path / "artifacts").mkdir()
    Path("note.txt").write_text("kept")
    study, served = optuna.create_study(storage=storage), []
    store = FileSystemArtifactStore(folder)
    artifact = upload_artifact(artifact_store=store, file_path="note.txt", study_or_trial=study)

    def serve_once(server):
        (thread := threading.Thread(target=server.handle_request)).start()
        served.append(get(f"http://127.0.0.1:{server.server_port}/artifacts/0/{artifact}").read())
        thread.join()

    monkeypatch.setattr(_dashboard.WSGIServer, "serve_forever", serve_once)
    run(f"dashboard {journal} --port 0 --artifact-dir {folder}")
    assert served == [b"kept"]


BUSY_DASHBOARD = """
import signal, sys, time
from optuna_mobo.integrations.cli import main
from optuna_mobo.visualization._report import page
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
page.render_results = lambda study: time.sleep(300)
sys.exit(main(["dashboard", sys.argv[1], "--port", "0"]))
"""


@pytest.mark.slow
def test_ctrl_c_does_not_wait_for_a_report(study, journal):
    command = [sys.executable, "-c", BUSY_DASHBOARD, str(journal)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            parts(server.stdout.readline().split()[1].rstrip("/"), study)
            server.send_signal(signal.SIGINT)
            assert server.wait(5) == 0
        finally:
            server.kill()


def test_a_saved_figure_stays_and_keeps_its_zoom(study, address):
    save_figure(study, plot_progress(study))
    (saved,) = detail(address, study)["plotly_graph_objects"]
    layout = json.loads(saved["graph_object"])["layout"]
    assert layout["uirevision"] and layout["title"]["text"] == "Progress of the Front"


def test_a_trial_says_what_it_broke_and_gives_only_a_known_cause(storage, address):
    study = optuna.create_study(storage=storage)
    for is_forecast in False, True:
        trial = study.ask()
        trial.set_constraint("memory", 2.0)
        trial.report(1.0, 3)
        if is_forecast:
            records.write_verdict(study, trial, "stopped")
        study.tell(trial, state=optuna.trial.TrialState.PRUNED)
    shown = detail(address, study)
    assert shown["objective_names"] == ["values_0"]  # As in our figures.
    assert [[each["value"] for each in trial["user_attrs"]] for trial in shown["trials"]] == [
        ["2 (broken)", "At step 3, the study's pruner or the objective itself stopped it."],
        ["2 (broken)", "At step 3, it was forecast to be unlikely to improve the best value."],
    ]


@pytest.mark.slow
def test_the_studys_page_leads_to_a_report_that_follows_it_and_keeps_its_zoom(
    browser,  # noqa: F811
    study,
    address,
):
    dark = {"features": [{"name": "prefers-color-scheme", "value": "dark"}]}
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", dark)
    browser.get(f"{address}/dashboard/studies/{study._study_id}")
    strokes = wait(
        browser,
        """const points = [...document.querySelectorAll("#graph-pareto-front .trace .point")];
        return points.length && points.map(point => getComputedStyle(point).stroke);""",
    )
    n_infeasible = sum(bool(t.values) and t.constraints["size limit"] > 0 for t in study.trials)
    assert strokes.count("rgb(229, 72, 77)") == n_infeasible > 0

    browser.find_element(By.LINK_TEXT, "Report").click()
    plot = wait(browser, "return document.querySelector('#front-0 .nsewdrag')")
    assert "theme=dark" in browser.current_url
    assert copied_setting(browser.page_source) == recommend(study).knee().params
    x_range = "return document.getElementById('front-0').layout.xaxis.range"
    whole = browser.execute_script(x_range)
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", plot)
    ActionChains(browser).drag_and_drop_by_offset(plot, 100, 80).perform()
    assert (zoomed := browser.execute_script(x_range)) != whole
    study.add_trial(study.trials[0])
    wait(browser, "return document.body.innerText.includes('17 trials have ended')")
    wait(browser, "return document.getElementById('progress').data[0].x.length == 17")
    assert browser.execute_script(x_range) == zoomed
