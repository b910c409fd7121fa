"""The manual's tables come from ``results.json``. Each follows a ``<!-- table: NAME -->``."""

import json
import re
from collections.abc import Sequence
from pathlib import Path

from benchmarks import packages, pictures, task_pictures
from benchmarks.experiments import (
    candidates,
    cost,
    fronts,
    noise,
    papers,
    predictions,
    search_cv,
    speed,
    stopping,
    tasks,
    wide,
)
from benchmarks.tables import markdown

RESULTS = Path(__file__).with_name("results.json")
PAGES = [packages.ROOT / "README.md", *sorted((packages.ROOT / "docs").rglob("*.md"))]
MARKED_TABLE = re.compile(r"<!-- table: (\S+) -->\n(?:\|.*\n)*")

TABLES = {
    "headline": wide.headline,
    "held-out": wide.held_out,
    "recommended": fronts.recommended,
    "cost": cost.cost,
    "search-cv": search_cv.search_cv,
    "synthetic": fronts.synthetic_problems,
    "warm-starts": fronts.warm_starts,
    "candidates": candidates.grids,
    "long-list": candidates.long_list,
    "stopping-lcbench": stopping.lcbench,
    "stopping-boosting": stopping.boosting,
    "stopping-real": stopping.real_curves,
    "stopping-pruners": stopping.pruners,
    "stopping-network": stopping.network,
    "task-runs": tasks.runs,
    "coverage": predictions.coverage,
    "calibration": noise.calibration,
    "standard-errors": noise.standard_errors,
    "verdicts": predictions.verdicts,
    "convergence": predictions.convergence,
    "speed": speed.speed,
    "growth": speed.growth,
    "step-costs": speed.steps,
    "overhead": speed.overhead,
    "report": speed.report,
    "pesmo": papers.pesmo,
    "mesmoc": papers.mesmoc,
    "real-tasks": papers.real_tasks,
    "ppesmoc": papers.ppesmoc,
    "qpots": papers.qpots,
    "expensive-objective": papers.expensive_objective,
    "accuracy": papers.accuracy,
}
PICTURES = {
    "stopping.png": pictures.stopping,
    "accuracy.png": pictures.accuracy,
    "ensemble-front.png": task_pictures.ensemble_front,
    "mnist-front.png": task_pictures.mnist_front,
    "mnist-evaluations.png": task_pictures.mnist_evaluations,
    "diagnosis.png": task_pictures.diagnosis,
    "dashboard.png": task_pictures.dashboard,
}


def stored() -> dict[str, list[list[str]]]:
    return json.loads(RESULTS.read_text(encoding="utf-8"))


def store(name: str, rows: Sequence[Sequence[str]]) -> None:
    """Store a table in ``results.json``, one row to a line so that diffs are readable."""
    entries = (
        f'"{key}": [\n' + ",\n".join(json.dumps(row, ensure_ascii=False) for row in table) + "\n]"
        for key, table in (stored() | {name: rows}).items()
    )
    RESULTS.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")


def with_tables(page: str) -> str:
    """Return the page's text with each marked table replaced by the stored one."""
    results = stored()
    return MARKED_TABLE.sub(lambda m: f"<!-- table: {m[1]} -->\n{markdown(results[m[1]])}\n", page)


def write() -> None:
    for page in PAGES:
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")


def draw(name: str, n_processes: int, in_manual: bool) -> Path:
    """Draw a picture into the manual or the results folder, and return its path."""
    path = (packages.ROOT / "docs/images" if in_manual else packages.RESULTS) / name
    path.write_bytes(PICTURES[name](n_processes))
    return path
