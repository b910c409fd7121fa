import csv
import io
import json
import re
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import optuna
import pytest
from optuna.trial import TrialState, create_trial
from sklearn.datasets import load_iris

from optuna_mobo import diagnose, recommend
from optuna_mobo.integrations.cli import _dashboard
from optuna_mobo.integrations.cli._storage import load_study, open_storage
from optuna_mobo.integrations.ensemble import EnsembleTask

IRIS = "ensemble --data iris --sampler random --storage s.db --study-name s --n-trials 3"


def stored(location="s.db", name=None):
    return load_study(location, name)


def test_a_resumed_study_gains_new_trials(run):
    run(IRIS)
    assert "Resuming" in run(IRIS).err
    assert len({tuple(trial.params.values()) for trial in stored().trials}) == 6


def test_a_study_is_not_resumed_with_other_black_boxes(run):
    run(IRIS)
    for change, cause in {
        "--data wine": "other data",
        "--preset paper": "preset 'quick', not 'paper'",
        "--seed 1": "seed 0, not 1",
        "--constrained": "speedup_shortfall",
    }.items():
        assert cause in run(f"{IRIS} {change}", status=1).err
    assert len(stored().trials) == 3


def test_a_warm_start_begins_at_the_earlier_front(run):
    run(IRIS)
    before = stored().trials
    warm = "ensemble --data wine --n-trials 1 --warm-start s"
    run(f"{warm} --storage s.db")
    run(f"{warm} --storage other.db --warm-start-storage s.db")
    for location in ("s.db", "other.db"):
        (first,) = stored(location, "ensemble-wine-quick-qpots-warm").trials
        assert first.params in [trial.params for trial in stored(name="s").best_trials]
    assert stored(name="s").trials == before


def test_a_warm_start_that_cannot_work_creates_nothing(run):
    run(IRIS)
    foreign = optuna.create_study(storage="sqlite:///s.db", study_name="foreign")
    foreign.optimize(lambda trial: trial.suggest_float("x", 0, 1), n_trials=2)
    start = "ensemble --data iris --storage s.db --warm-start"
    assert "as --warm-start" in run(f"{start} typo", status=1).err
    assert "same objectives and directions" in run(f"{start} foreign", status=1).err
    assert "from itself" in run(f"{start} s --study-name s", status=1).err
    assert "one of our samplers" in run(f"{start} s --sampler tpe", status=2).err
    assert "needs --warm-start" in run("mnist --warm-start-storage s.db", status=2).err
    assert sorted(optuna.get_all_study_names("sqlite:///s.db")) == ["foreign", "s"]


def test_someone_elses_study_is_left_alone(run):
    study = optuna.create_study(storage="sqlite:///s.db", study_name="s", direction="maximize")
    assert "not made by this command" in run(IRIS, status=1).err
    assert (study.trials, study.user_attrs) == ([], {})


def test_a_users_table_gives_the_results_of_the_data_it_holds(run):
    X, y = load_iris(return_X_y=True, as_frame=True)
    table = X.assign(Species=y).to_csv(sep=";", decimal=",", index=False)
    Path("t.csv").write_text(f"Flowers\n\n{table}", encoding="utf-16")
    run(IRIS)
    run(f"{IRIS} --data t.csv --target species --storage t.db")
    assert [t.values for t in stored("t.db").trials] == [t.values for t in stored().trials]


@pytest.mark.parametrize("mode", ["", "--decoupled --sampler pesmo"])
@pytest.mark.parametrize(
    ("owner", "method"),
    [(EnsembleTask, "_nodes"), (optuna.storages.RDBStorage, "set_trial_state_values")],
)
def test_ctrl_c_keeps_finished_trials_and_leaves_none_running(
    run, monkeypatch, mode, owner, method
):
    original, calls = getattr(owner, method), []

    def pressed_on_the_second_call(*args, **kwargs):
        calls.append(args)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return original(*args, **kwargs)

    monkeypatch.setattr(owner, method, pressed_on_the_second_call)
    handler = signal.getsignal(signal.SIGINT)
    assert "Stopped" in run(f"{IRIS} --n-trials 9 {mode}", status=130).err
    *finished, last = [trial.state for trial in stored().trials]
    assert (set(finished), last) == ({TrialState.COMPLETE}, TrialState.FAIL)
    assert signal.getsignal(signal.SIGINT) is handler


FORMULAS = ["=1+1", "@SUM(A1)", "+x", "-x\r=y"]


def awkward_study(name="s"):
    def objective(trial):
        x = trial.suggest_float("x", -2, -1)
        kind = FORMULAS.index(trial.suggest_categorical("kind", FORMULAS))
        return x + kind, -x - kind

    study = optuna.create_study(
        storage=open_storage("s.db", create=True),
        study_name=name,
        directions=["minimize"] * 2,
        sampler=optuna.samplers.RandomSampler(0),
    )
    study.set_metric_names(["=loss", "größe"])
    for formula in FORMULAS:
        study.enqueue_trial({"kind": formula})
    study.optimize(objective, n_trials=12)
    return study


def test_recommend_prints_the_same_front_in_each_format(run):
    front = recommend(awkward_study(), observed_only=True)
    command = "recommend sqlite:///s.db --observed-only --format"

    points = json.loads(run(f"{command} json").out)["points"]
    assert [point["params"] for point in points] == [point.params for point in front]

    lines = run(f"{command} table").out.splitlines()
    assert [int(line.split()[0]) for line in lines[1:]] == [p.trial_number for p in front]

    header, *rows = csv.reader(io.StringIO(run(f"{command} csv").out, newline=""))
    assert [name.removeprefix("'") for name in header] == list(front.to_dataframe().columns)
    assert header[0] == "'=loss"
    assert [float(row[0]) for row in rows] == pytest.approx([p.values[0] for p in front])
    assert {row[header.index("params_kind")] for row in rows} == {f"'{f}" for f in FORMULAS}


def test_recommend_narrows_the_front_and_queues_what_it_prints(run):
    study = optuna.create_study(storage="sqlite:///s.db", directions=["minimize", "maximize"])
    study.set_metric_names(["a=b", "gain"])
    space = {"x": optuna.distributions.FloatDistribution(0, 1)}
    for x in [k / 10 for k in range(11)]:
        values = [x, 1 - (1 - x) ** 2]  # Its slope is 1 at x = 0.5.
        study.add_trial(create_trial(params={"x": x}, distributions=space, values=values))

    def shown(options):
        out = run(f"recommend s.db --observed-only --format json {options}").out
        return [point["params"]["x"] for point in json.loads(out)["points"]]

    assert shown("--knee") == [0.5]
    strictest_first = "--within a=b=0.55 --within 0=0.9 --within gain=0.45 --within gain=0.1"
    assert shown(strictest_first) == [0.3, 0.4, 0.5]
    assert shown("--within a=b=0.55 --within 1=0.45 --enqueue") == [0.3, 0.4, 0.5]
    assert [study.ask(space).params["x"] for _ in range(3)] == [0.3, 0.4, 0.5]
    assert "nearest" in run("recommend s.db --observed-only --within gain=2 --enqueue", 1).err
    assert not study.get_trials(states=[TrialState.WAITING])
    table = run("recommend s.db --observed-only").out
    assert "feasible" not in table and "+/-" not in table
    assert run("diagnose s.db").out == f"{diagnose(study)}\n"


def test_recommend_lists_the_studies_when_it_cannot_choose(run):
    for name in "ab":
        optuna.create_study(storage="sqlite:///s.db", study_name=name)
    assert "['a', 'b']" in run("recommend s.db", status=1).err
    assert "no study named 'c'" in run("recommend s.db --study-name c", status=1).err
    assert "Run some trials" in run("recommend s.db --study-name a", status=1).err


@pytest.mark.parametrize("command", ["recommend", "diagnose", "dashboard", "report --output r"])
@pytest.mark.parametrize("storage", ["typo.db", "sqlite:///typo.db", "typo.log"])
def test_a_mistyped_storage_is_not_created(run, command, storage):
    assert "does not exist" in run(f"{command} {storage}", status=1).err
    assert list(Path().iterdir()) == []


def test_a_file_that_is_no_storage_is_not_changed(run):
    Path("notes.txt").write_text("notes")
    with closing(sqlite3.connect("other.db")) as database:
        database.execute("create table t (x)")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "neither" in run("ensemble --storage notes.txt", status=1).err
    assert "not an Optuna storage" in run("recommend other.db", status=1).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("", 2, "examples:"),
        ("ensemble --n-trials -1", 2, "whole number"),
        ("ensemble --n-trials 0", 1, "does not exist"),
        ("ensemble --within size=3", 2, "error or nodes"),
        ("ensemble --trial 1 --within nodes=3", 2, "not allowed with"),
        ("ensemble --drop a", 1, "needs --target"),
        ("ensemble --save-model nowhere/m", 1, "not in a folder that exists"),
        ("ensemble --save-model .", 1, "is a folder"),
        ("ensemble --save-model optuna-mobo.db", 1, "would overwrite"),
        ("recommend s.db --within nodes", 2, "such as nodes=2000"),
        ("report s.db", 2, "--output"),
        ("dashboard s.db --artifact-dir nowhere", 1, "nowhere is not a folder"),
        ("mnist --save-model m.h5", 1, "must end in .keras"),
        ("mnist --prune --decoupled", 2, "--prune cannot be used with --decoupled"),
        ("ensemble --decoupled --sampler qpots", 2, "pesmo or mesmoc+"),
        ("ensemble --data irises", 1, "neither a file nor one of"),
        ("ensemble --target y", 1, "--data FILE"),
        ("ensemble --storage nowhere/s.db", 1, "nowhere does not exist"),
        ("ensemble --storage nosuch://x", 1, "Cannot open the storage"),
        ("mnist --data nowhere", 1, "nowhere does not exist"),
    ],
)
def test_a_bad_command_is_explained_and_writes_nothing(run, command, status, message):
    assert message in run(command, status).err
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    "command", ["ensemble", "mnist", "recommend", "diagnose", "report", "dashboard"]
)
def test_each_command_has_help_and_the_manual_lists_its_options(run, command):
    out = run(f"{command} --help").out
    assert out.startswith(f"usage: optuna-mobo {command}")
    manual = (Path(__file__).parents[3] / "docs/guide/cli.md").read_text(encoding="utf-8")
    for option in re.findall(r"^  (--[\w-]+)", out, re.MULTILINE):
        assert re.search(rf"^\| `{option}[ `]", manual, re.MULTILINE), option


def test_the_dashboard_listens_on_loopback_until_ctrl_c(run, monkeypatch):
    addresses = []

    def serve_forever(server):
        addresses.append(server.server_address)
        raise KeyboardInterrupt

    monkeypatch.setattr(_dashboard.WSGIServer, "serve_forever", serve_forever)
    open_storage("s.db", create=True)
    out = run("dashboard s.db --port 0").out
    ((host, port),) = addresses
    assert host == "127.0.0.1" and f"http://127.0.0.1:{port}/" in out


WITHOUT_EXTRAS = """
import sys
absent = ("sklearn", "pandas", "keras", "mlxtend", "plotly", "optuna_dashboard", "bottle")
sys.modules.update(dict.fromkeys(absent))
from optuna_mobo.integrations.cli import main
print([main(command.split()) for command in ("ensemble", "mnist", "dashboard s.db")])
"""


@pytest.mark.slow
def test_a_missing_extra_is_named(tmp_path):
    command = [sys.executable, "-c", WITHOUT_EXTRAS]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert result.stdout == "[1, 1, 1]\n"
    for extra in ("ensemble", "mnist", "dashboard"):
        assert f'pip install ".[{extra}]"' in result.stderr
