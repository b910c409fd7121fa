"""What `pip install` gives is what the source needs."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = SETTINGS["tool"]["setuptools"]["package-dir"]


def test_every_folder_of_source_is_installed():
    found = {
        ".".join([package, *source.parent.relative_to(ROOT / folder).parts])
        for package, folder in FOLDERS.items()
        for source in (ROOT / folder).rglob("*.py")
    }
    assert found == set(SETTINGS["tool"]["setuptools"]["packages"])
