import pytest

from benchmarks import data, packages
from benchmarks.wide import runs


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    """No folder of data is named, and the cache is empty."""
    for variable in data.CONTENTS:
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setattr(packages, "RESULTS", tmp_path / "results")
    yield
    packages.snapshot.cache_clear()
    runs._scorer.cache_clear()


@pytest.fixture
def grid(no_data, monkeypatch, tmp_path):
    """Gives a function that writes lines in place of one grid, and returns that task's name."""

    def written(*lines):
        (tmp_path / "moot_mysql.csv").write_text("\n".join(lines), encoding="utf-8")
        return "grids/moot_mysql"

    monkeypatch.setenv("GRIDS_DATA", str(tmp_path))
    return written
