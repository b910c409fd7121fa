"""What `pip install` gives is what the source needs."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest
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


# An editable install of the checkout could supply a module that the wheel lacks. So the script
# ends by checking where each module came from.
USE_THE_INSTALLED_PACKAGE = """
import sys
from importlib.metadata import distribution
from pathlib import Path

import optuna
import optuna_mobo

installed = Path(sys.argv[1])

def objective(trial):
    x = trial.suggest_float("x", 0, 1)
    return x**2, (1 - x) ** 2

sampler = optuna_mobo.QPOTSSampler(seed=0, n_startup_trials=4)
study = optuna.create_study(directions=["minimize", "minimize"], sampler=sampler)
study.optimize(objective, n_trials=8)
assert optuna_mobo.recommend(study)

(command,) = distribution("optuna-mobo").entry_points.select(group="console_scripts")
main = command.load()
assert main(["ensemble", "--data", "iris", "--n-trials", "8", "--storage", "iris.db"]) == 0
assert main(["report", "iris.db", "--output", "report.html"]) == 0

for name, module in list(sys.modules.items()):
    if name.partition(".")[0] == "optuna_mobo" and (file := getattr(module, "__file__", None)):
        assert Path(file).is_relative_to(installed), file
"""


def run(*command, **options):
    result = subprocess.run(command, capture_output=True, encoding="utf-8", **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="Only git knows the tracked files.")
def test_an_installed_wheel_runs_a_study_the_ensemble_task_and_a_report(tmp_path):
    source, wheels, installed = (tmp_path / name for name in ("source", "wheels", "installed"))
    listed = run("git", "ls-files", "-z", cwd=ROOT).split("\0")
    tracked = [Path(name) for name in listed if (ROOT / name).is_file()]  # Some may be deleted.
    for path in tracked:
        (source / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, source / path)

    python = sys.executable
    run(python, "-m", "build", "--wheel", "--no-isolation", "--outdir", wheels, cwd=source)
    (wheel,) = wheels.glob("*.whl")
    run(python, "-m", "pip", "install", "--no-deps", "--no-index", "--target", installed, wheel)

    for package, folder in FOLDERS.items():
        expected = {path.relative_to(folder) for path in tracked if path.is_relative_to(folder)}
        target = installed.joinpath(*package.split("."))
        assert not {path for path in expected if not (target / path).exists()}

    elsewhere = tmp_path / "elsewhere"
    elsewhere.mkdir()
    environment = os.environ | {"PYTHONPATH": str(installed)}
    run(python, "-c", USE_THE_INSTALLED_PACKAGE, installed, cwd=elsewhere, env=environment)
    assert "How far to trust this" in (elsewhere / "report.html").read_text(encoding="utf-8")
