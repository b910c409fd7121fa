"""The optional folders of data: which problems can run, and where to get what is missing."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from benchmarks.problems.base import Problem
from benchmarks.problems.catalogue import PROBLEMS

# For each environment variable, what its folder should hold.
CONTENTS = {
    "YAHPO_DATA": "a clone of https://github.com/slds-lmu/yahpo_data",
    "GRIDS_DATA": (
        "a folder of recorded grids. They come from public repositories such as "
        "https://github.com/timm/moot, which docs/benchmarks/tuning.md lists"
    ),
    "NMT_DATA": (
        "a folder of two files made from https://github.com/Este1le/hpo_nmt, as "
        "docs/benchmarks/tuning.md describes"
    ),
}


def data_of(problem: Problem) -> Path | None:
    """Return the file or folder that the problem reads, if any."""
    return problem.location / problem.data_entry if problem.data else None


def available(names: Iterable[str]) -> list[str]:
    """Return the problems whose data, if they need any, are there."""
    return [name for name in names if _has_data(PROBLEMS[name])]


def skip_messages(names: Iterable[str]) -> list[str]:
    """Return a message for each folder that lacks some of these problems' data."""
    lacking = [PROBLEMS[name] for name in dict.fromkeys(names) if not _has_data(PROBLEMS[name])]
    messages = []
    for variable, count in Counter(problem.data for problem in lacking).items():
        entries = sorted({problem.data_entry for problem in lacking if problem.data == variable})
        if not (folder := os.environ.get(variable)):
            reason = f"{variable} is not set"
        elif not Path(folder).is_dir():
            reason = f"{folder} is not a folder"
        else:
            reason = f"{folder} lacks {', '.join(entries)}"
        tasks = "1 task" if count == 1 else f"{count} tasks"
        messages.append(f"Skipping {tasks}: {reason}. Set {variable} to {CONTENTS[variable]}.")
    return messages


def _has_data(problem: Problem) -> bool:
    if problem.data is None:
        return True
    folder = os.environ.get(problem.data)
    return bool(folder) and Path(folder).is_dir() and Path(folder, problem.data_entry).exists()
