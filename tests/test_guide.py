"""Runs each page's code blocks in order. Only the reader's own CSV files are supplied here."""

import re
import shlex
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import optuna
import plotly.graph_objects
import pytest
from sklearn.datasets import load_wine

from optuna_mobo.integrations.cli import _dashboard, main

ROOT = Path(__file__).parents[1]
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
MOST_TRIALS = 12
# The tutorial chooses a feasible trial within a size limit, which a short study may not have.
RUN_IN_FULL = {"tutorial.md"}
# These need a server. The examples' own tests start one, and run the same scripts.
SERVICES = "createdb", "dask"
NOT_CODE = "text", "diff"


def blocks_of(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [(language, code) for language, code in found if language not in NOT_CODE]


def write_tables():
    wine = load_wine(as_frame=True).frame.sample(frac=1, random_state=0)
    wine["target"] = wine["target"].map({0: "yes", 1: "no", 2: "no"})
    wine.drop(columns="target").to_csv("new-loans.csv", index=False)
    for name, target, rows in [
        ("loans", "repaid", wine),
        ("my-table", "churn", wine),
        ("november", "churn", wine[:90]),
        ("december", "churn", wine[90:]),
    ]:
        rows.rename(columns={"target": target}).to_csv(f"{name}.csv", index=False)


def run_in_shell(line):
    command, _, target = line.partition(" > ")
    program, *words = shlex.split(command, comments=True)
    if program == "optuna-mobo":
        with Path(target or "out.txt").open("w", encoding="utf-8") as file, redirect_stdout(file):
            assert main(words) == 0, line
    elif program == "pip":
        assert set(re.findall(r"[\w-]+", words[1])) <= EXTRAS.keys(), line
    elif program == "make":
        assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text(), line
    elif program == "python":
        assert (ROOT / words[0]).is_file(), line
    else:
        assert program in SERVICES, line


@pytest.fixture(autouse=True)
def short_and_unattended(page, tmp_path, monkeypatch):
    optimize = optuna.Study.optimize

    def briefly(study, objective, n_trials=None, **options):
        optimize(
            study,
            objective,
            MOST_TRIALS if n_trials is None else min(n_trials, MOST_TRIALS),
            **options,
        )

    monkeypatch.chdir(tmp_path)
    if page.name not in RUN_IN_FULL:
        monkeypatch.setattr(optuna.Study, "optimize", briefly)
    monkeypatch.setattr(plotly.graph_objects.Figure, "show", plotly.graph_objects.Figure.to_html)
    create_server = _dashboard.create_server
    monkeypatch.setattr(_dashboard, "create_server", lambda s, h, _, *r: create_server(s, h, 0, *r))
    monkeypatch.setattr(_dashboard.WSGIServer, "serve_forever", lambda server: None)


MANUAL = [ROOT / "README.md", *sorted([*ROOT.glob("docs/*.md"), *ROOT.glob("docs/guide/*.md")])]
PAGES = [page for page in MANUAL if blocks_of(page)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::optuna_mobo.MOBOWarning")  # The studies are cut short.
@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")  # from Keras
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_code_block_runs(page):
    write_tables()
    names = {"__name__": "__main__"}
    for language, code in blocks_of(page):
        if language == "python":
            exec(code, names)
        else:
            assert language == "sh"
            for line in code.splitlines():
                run_in_shell(line)
