"""The command among other people's passwords, locales and settings."""

import csv
import io
import json
import logging
import os
import re
import socket
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import optuna
import pytest
import sqlalchemy

from optuna_mobo.integrations.cli import _console, _storage
from optuna_mobo.integrations.cli._secrets import mask_password
from tests.integrations.cli.test_commands import IRIS, stored

LIGHT = """
import contextlib, sys
from optuna_mobo.integrations.cli import main
for command in ("--help", "--version", "mnist --help", "ensemble --bad", "mnist --epochs 0"):
    with contextlib.suppress(SystemExit):
        main(command.split())
sys.exit(" ".join({"torch", "optuna", "numpy"} & sys.modules.keys()) or 0)
"""


def test_help_and_a_bad_option_import_nothing_heavy():
    result = subprocess.run([sys.executable, "-c", LIGHT], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


# Each password is made of the pieces Zq7, Xw and 9913.
PIECES = re.compile("zq7|xw|9913", re.IGNORECASE)
LOCATIONS = [
    "postgresql://ann:Zq7Xw9913@db/x",
    "postgresql://ann:Zq7:Xw@9913@db:5432/x",
    "postgresql://ann:Zq7@Xw/9913@db/x",
    "postgresql://ann:Zq7@Xw:9913?Xw=Zq7@db/x",
    "postgresql://ann:Zq7%40Xw%239913@db/x",
    "postgresql://ann@corp:Zq7Xw9913@db/x",
    "postgresql://ann:Zq7Xw9913/x",
    "postgresql://db/x?user=ann&password=Zq7Xw9913",
    "postgresql://ann@db/x?password=Zq7@Xw:9913",
    "postgresql://db:5432/x?password=Zq7&Xw=9913&sslmode=require",
    "postgresql://db/x?sslpassword=Zq7+Xw%209913",
    "mysql+pymysql://db/x?passwd=Zq7Xw9913",
    "mssql+pyodbc:///?odbc_connect=UID%3Dann%3BPWD%3DZq7%3BXw",
    "sqlite+pysqlcipher://:Zq7Xw9913@/x.db",
    "postgresql:/ann:Zq7Xw9913@db/x",
    "ann:Zq7Xw9913@db/x",
    "host=db password='Zq7 Xw\\9913'",
]


@pytest.mark.parametrize("location", LOCATIONS)
def test_no_part_of_a_password_is_printed(run, monkeypatch, location):
    def talkative_driver(url, **options):
        told = f"{url.translate_connect_args()} {dict(url.query)} {url.host}".lower()
        raise sqlalchemy.exc.OperationalError(None, None, Exception(f"refused: {told}"))

    monkeypatch.setattr(sqlalchemy, "create_engine", talkative_driver)
    quoted = '"' + location.replace("\\", "\\\\") + '"'
    for command, status in [
        (f"recommend {quoted}", 1),
        (f"{IRIS} --n-trials 0 --storage={quoted}", 1),
        (quoted, 2),
        (f"recommend s.db --storage={quoted}", 2),
    ]:
        output = run(command, status)
        assert "error" in output.err
        assert not PIECES.search(output.out + output.err), output.err
    assert not PIECES.search(_console.command_line([location, f"--storage={location}"]))


@pytest.mark.parametrize(
    "location",
    [
        "a@b.db",
        "C:\\me@work\\s.db",
        "sqlite:///C:/me@work/s.db?timeout=5",
        "postgresql://ann@db:5432/x?sslmode=require",
        "postgresql://[::1]:5432/x",
    ],
)
def test_a_location_without_a_password_is_shown_whole(location):
    assert mask_password(location) == location


def test_an_at_sign_belongs_to_the_password_and_the_cause_is_still_told(run):
    url = _storage._parse("postgresql://ann:s3:c@t@db/x")
    assert (url.password, url.host) == ("s3:c@t", "db")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        err = run(f"recommend mysql+pymysql://ann:Zq7@Xw@{address}/x", status=1).err
    assert f"mysql+pymysql://ann:***@{address}/x: " in err and "refused" in err


@pytest.mark.parametrize("name", ["λ", "größe"], ids=["greek", "german"])
def test_results_are_utf8_whatever_the_locale(run, monkeypatch, name):
    study = optuna.create_study(storage="sqlite:///s.db", sampler=optuna.samplers.RandomSampler(0))
    study.optimize(lambda trial: trial.suggest_float(name, 0, 1), n_trials=4)

    def output(form):
        monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
        run(f"recommend s.db --observed-only --format {form}")
        return sys.stdout.buffer.getvalue().decode("utf-8")

    assert next(csv.reader(io.StringIO(output("csv"))))[-1] == f"params_{name}"
    assert output("table").splitlines()[0].endswith(name)
    assert list(json.loads(output("json"))["points"][0]["params"]) == [name]


TABLE = "größe,n°,Qualität\n" + "".join(f"{k % 5},{k % 3},{'äö'[k % 2]}\n" for k in range(12))
UMLAUTS = "ensemble --data prüfung.csv --target Qualität --drop n° --sampler random --n-trials 1"


def test_names_are_found_when_the_locale_could_not_decode_them(run):
    Path("t.csv").write_text(TABLE, encoding="utf-8")
    command = UMLAUTS.replace("prüfung", "t") + " --study-name größe"
    assert "1 features" in run(command.encode().decode("ascii", "surrogateescape")).err
    assert stored("optuna-mobo.db").study_name == "größe"


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="an ASCII locale is a POSIX matter")
def test_a_whole_run_under_an_ascii_locale(tmp_path):
    (tmp_path / "prüfung.csv").write_text(TABLE, encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    result = subprocess.run(
        [Path(sys.executable).with_name("optuna-mobo"), *UMLAUTS.split()],
        cwd=tmp_path,
        env=os.environ | ascii_only,
        capture_output=True,
    )
    assert result.returncode == 0, result.stderr
    assert "--target 'Qualität'" in result.stdout.decode()
    assert "prüfung" in stored(str(tmp_path / "optuna-mobo.db")).study_name


def test_a_program_can_call_the_command_from_any_thread_and_keeps_its_settings(run, monkeypatch):
    monkeypatch.setattr(logging.getLogger("optuna"), "level", logging.WARNING)
    run(IRIS)  # Libraries add filters when they are first imported.
    before = list(warnings.filters), warnings.showwarning, dict(os.environ)
    with ThreadPoolExecutor(1) as pool:
        pool.submit(run, IRIS).result()
    assert (warnings.filters, warnings.showwarning, dict(os.environ)) == before
    assert optuna.logging.get_verbosity() == logging.WARNING
    assert len(stored().trials) == 6
