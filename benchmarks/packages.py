"""Copies of the package's source, named by their contents. A worker imports one of them.

This lets one command compare two revisions, and keeps edits of the tree from disturbing a run.
"""

import hashlib
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[1]
RESULTS = Path(os.environ.get("BENCHMARK_CACHE") or ROOT / "benchmarks" / "results").resolve()
LAST_RELEASE = "ceef356"
WORKING_TREE = "the working tree"
# Each source folder, and where it is installed.
FOLDERS = {"optuna_mobo": "optuna_mobo", "integrations": "optuna_mobo/integrations"}
SUFFIXES = ".py", ".html", ".css", ".js"  # The report's templates are source too.


@cache
def snapshot(revision: str) -> Path:
    """Return a folder for ``sys.path`` with the package at a git revision, or ``WORKING_TREE``."""
    files = _tree_files() if revision == WORKING_TREE else _revision_files(revision)
    digest = hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()[:16]
    folder = RESULTS / "packages" / digest
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        temporary = Path(tempfile.mkdtemp(dir=folder.parent))
        for name, source in files.items():
            top, rest = name.split("/", 1)
            path = temporary / FOLDERS[top] / rest
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(source)
        try:
            temporary.rename(folder)
        except OSError:  # Another command made it meanwhile.
            shutil.rmtree(temporary)
    return folder


def _tree_files() -> dict[str, bytes]:
    paths = (path for folder in FOLDERS for path in (ROOT / folder).rglob("*"))
    sources = (path for path in paths if path.name.endswith(SUFFIXES))
    return {path.relative_to(ROOT).as_posix(): path.read_bytes() for path in sources}


def _revision_files(revision: str) -> dict[str, bytes]:
    command = ["git", "archive", "--end-of-options", revision, *FOLDERS]
    process = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if process.returncode:
        raise ValueError(f"git cannot give the source of {revision!r}: {process.stderr.decode()}")
    with tarfile.open(fileobj=io.BytesIO(process.stdout)) as archive:
        sources = (member for member in archive if member.name.endswith(SUFFIXES))
        return {member.name: archive.extractfile(member).read() for member in sources}
