"""Runs each page's code blocks in order. What a page leaves to the reader is supplied here."""

import re
import shlex
import tomllib
from contextlib import redirect_stdout
from pathlib import Path

import gpytorch
import joblib
import lightgbm
import optuna
import plotly.graph_objects
import pytest
from sklearn.datasets import load_breast_cancer, load_wine

import optuna_mobo
from optuna_mobo.integrations.cli import _dashboard, main
from optuna_mobo.integrations.ensemble import EnsembleTask

ROOT = Path(__file__).parents[1]
EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
MOST_TRIALS = 12
# These need a server. The examples' own tests start one, and run the same scripts.
SERVICES = "createdb", "dask"
NOT_CODE = "text", "diff"


def blocks_of(page):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)
    return [(language, code) for language, code in found if language not in NOT_CODE]


def new_study(objective, **options):
    study = optuna.create_study(
        directions=["minimize"] * 2, sampler=optuna_mobo.QPOTSSampler(seed=0), **options
    )
    study.set_metric_names(["error", "nodes"])
    study.optimize(objective, n_trials=MOST_TRIALS)
    return study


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


def names_for(page):
    task = EnsembleTask(*load_wine(return_X_y=True))
    names = {
        "optuna": optuna,
        "joblib": joblib,
        "gpytorch": gpytorch,
        "task": task,
        "objective": task,
    }
    names |= {name: getattr(optuna_mobo, name) for name in optuna_mobo.__all__}
    if page in ("api", "choosing", "dashboard", "warm-starts"):
        names["study"] = new_study(task, study_name="november", storage="sqlite:///tuning.db")
    if page in ("choosing", "dashboard"):
        assert main(["ensemble"]) == 0
    if page == "decoupled":
        boxes = dict(zip(["error", "kilobytes"], task.objectives.values(), strict=True))
        names |= boxes | {"suggest": task.suggest, "excess_latency": lambda p: p["n_trees"] - 40}
        names["measure"] = lambda name, params: boxes[name](params) if name in boxes else 0.0
    if page == "stopping":

        def build(trial):
            size = trial.suggest_int("size", 1, 100)
            return (1 / size + trial.suggest_float("x", 0, 1) + 1 / n for n in range(1, 51)), size

        data = lightgbm.Dataset(*load_breast_cancer(return_X_y=True))
        names |= {"build": build, "train_one_epoch": next, "lightgbm": lightgbm}
        names |= {"train": data, "valid": data, "params": {"objective": "binary", "verbose": -1}}
        names["trial"] = optuna.create_study(directions=["minimize"] * 2).ask()
    return names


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
def short_and_unattended(tmp_path, monkeypatch):
    optimize = optuna.Study.optimize

    def briefly(study, objective, n_trials=None, **options):
        optimize(
            study,
            objective,
            MOST_TRIALS if n_trials is None else min(n_trials, MOST_TRIALS),
            **options,
        )

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(optuna.Study, "optimize", briefly)
    monkeypatch.setattr(plotly.graph_objects.Figure, "show", plotly.graph_objects.Figure.to_html)
    create_server = _dashboard.create_server
    monkeypatch.setattr(_dashboard, "create_server", lambda s, h, _, *r: create_server(s, h, 0, *r))
    monkeypatch.setattr(_dashboard.WSGIServer, "serve_forever", lambda server: None)


PAGES = [p for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/guide/*.md"))] if blocks_of(p)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::optuna_mobo.MOBOWarning")  # The studies are cut short.
@pytest.mark.filterwarnings("ignore:__array__ implementation:DeprecationWarning")  # from Keras
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_code_block_runs(page):
    write_tables()
    names = names_for(page.stem)
    for language, code in blocks_of(page):
        if language == "python":
            exec(code, names)
        else:
            assert language == "sh"
            for line in code.splitlines():
                run_in_shell(line)
