"""What `pip install` gives is what the source needs."""

import ast
import sys
import tomllib
from itertools import chain
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = SETTINGS["tool"]["setuptools"]["package-dir"]
RENAMED = {"sklearn": "scikit-learn"}


def test_every_folder_of_source_is_installed():
    found = {
        ".".join([package, *source.parent.relative_to(ROOT / folder).parts])
        for package, folder in FOLDERS.items()
        for source in (ROOT / folder).rglob("*.py")
    }
    assert found == set(SETTINGS["tool"]["setuptools"]["packages"])


def test_every_library_that_the_source_imports_is_declared():
    project, imported = SETTINGS["project"], set()
    for folder in FOLDERS.values():
        for source in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(source.read_bytes())):
                if isinstance(node, ast.Import):
                    imported |= {alias.name.partition(".")[0] for alias in node.names}
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    imported.add(node.module.partition(".")[0])
    extras = [lines for name, lines in project["optional-dependencies"].items() if name != "dev"]
    declared = {Requirement(line).name for line in chain(project["dependencies"], *extras)}
    libraries = imported - sys.stdlib_module_names - {"optuna_mobo"}
    assert {RENAMED.get(name, name).replace("_", "-") for name in libraries} <= declared


def test_no_version_is_pinned_on_a_platform_that_lacks_it():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    (pin,) = (Requirement(line) for line in lines if not line.startswith("#"))
    assert not pin.marker.evaluate({"sys_platform": "darwin"})
    assert pin.marker.evaluate({"sys_platform": "linux"})
