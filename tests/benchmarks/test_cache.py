"""A stale run is never reused, and a peer's is never repeated."""

import shutil
import subprocess

import pytest

from benchmarks import cache, packages
from benchmarks.runner import Budget
from benchmarks.scores import Runs

CACHED = packages.snapshot, cache._code, cache._code_digest, cache._reachable, cache._digest


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """Gives a function that adds a line to a file of a copy, as if between two commands."""

    def edit(name="notes", line=""):
        with (tmp_path / name).open("a") as file:
            file.write(line)
        for function in CACHED:
            function.cache_clear()

    for folder in (*packages.FOLDERS, "benchmarks"):
        skipped = shutil.ignore_patterns("results", "__pycache__")
        shutil.copytree(packages.ROOT / folder, tmp_path / folder, ignore=skipped)
    monkeypatch.setattr(packages, "ROOT", tmp_path)
    monkeypatch.setattr(packages, "RESULTS", tmp_path / "results")
    edit()
    yield edit
    edit()


def paths():
    cases = [("qPOTS", None), ("TPE", None), ("TPE", "recommended"), ("TPE, halving", None)]
    return [Runs([], m, Budget(3), [], inspection).job("bnh", 0).path for m, inspection in cases]


@pytest.mark.parametrize(
    ("name", "line", "stale"),
    [
        ("optuna_mobo/_tensors.py", "A = 1", [True, False, True, False]),
        ("benchmarks/problems/functions.py", "A = 1", [True, True, True, True]),
        ("benchmarks/rules.py", "A = 1", [False, False, False, True]),
        ("benchmarks/runner.py", "# A comment.", [False] * 4),
        ("benchmarks/tables.py", "A = 1", [False] * 4),
    ],
)
def test_a_run_is_stale_when_code_that_it_used_changes(clone, name, line, stale):
    before = paths()
    clone(name, line)
    assert [old != new for old, new in zip(before, paths(), strict=True)] == stale


def test_a_run_is_stale_when_a_library_or_its_data_change(clone, tmp_path, monkeypatch):
    def path():
        return cache.Job("math:sqrt", 4, data=tmp_path / "notes").path

    first = path()
    clone("notes", "another row")
    second = path()
    monkeypatch.setattr(cache, "_versions", lambda: ["99"])
    assert len({first, second, path()}) == 3


def test_each_revision_runs_its_own_source_and_a_failure_loses_nothing_else(clone, tmp_path):
    clone("optuna_mobo/__init__.py", "WHICH = 'old'\n")
    for command in "init -q", "add .", "-c user.name=a -c user.email=a@example.org commit -qm a":
        subprocess.run(["git", *command.split()], cwd=tmp_path, check=True)
    clone("optuna_mobo/__init__.py", "WHICH = 'new'\n")
    jobs = [
        cache.Job("pkgutil:resolve_name", "optuna_mobo:WHICH", revision=revision)
        for revision in ("HEAD", packages.WORKING_TREE)
    ]
    failing = cache.Job("math:sqrt", -1)
    with pytest.raises(RuntimeError, match="1 of 3 runs failed"):
        cache.complete([failing, *jobs], 1)
    assert [job.result() for job in jobs] == ["old", "new"]
    assert cache.missing([failing, *jobs]) == [failing]
    with pytest.raises(ValueError, match="no-such-branch"):
        packages.snapshot("no-such-branch")
