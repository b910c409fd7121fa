"""A front as a table for people, as CSV for spreadsheets, or as JSON for programs."""

import csv
import dataclasses
import io
import json
from collections.abc import Callable, Sequence
from typing import Any

from optuna.trial import FrozenTrial

from optuna_mobo import Recommendation
from optuna_mobo._inspection.text_tables import aligned, names_in, text

_FORMULA_STARTS = ("=", "+", "-", "@")


def trials_table(trials: Sequence[FrozenTrial], objective_names: Sequence[str]) -> str:
    names = names_in(trial.params for trial in trials)
    rows = [[trial.number, *trial.values, *map(trial.params.get, names)] for trial in trials]
    return aligned([["trial", *objective_names, *names], *rows])


def figures(names: Sequence[str], values: Sequence[Any]) -> str:
    return ", ".join(f"{name} {text(value)}" for name, value in zip(names, values, strict=True))


def as_csv(front: Recommendation) -> str:
    """The columns of ``Recommendation.to_dataframe``."""
    names, objectives = names_in(point.params for point in front), front.objective_names
    header = [*objectives, *(f"{name}_std" for name in objectives), "feasibility", "trial_number"]
    rows: list[list[Any]] = [[*header, *(f"params_{name}" for name in names)]]
    for point in front:
        params = map(point.params.get, names)
        rows.append([*point.values, *point.stds, point.feasibility, point.trial_number, *params])
    sheet = io.StringIO()
    writer = csv.writer(sheet, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(_inert, row) for row in rows)
    return sheet.getvalue().removesuffix("\n")


def as_json(front: Recommendation) -> str:
    document = {
        "objective_names": front.objective_names,
        "min_feasibility": front.min_feasibility,
        "points": [dataclasses.asdict(point) for point in front],
    }
    # JSON has no infinity or NaN. They become "Infinity" and "NaN", which ``float`` reads.
    return json.dumps(json.loads(json.dumps(document), parse_constant=str), indent=2)


FORMATS: dict[str, Callable[[Recommendation], str]] = {
    "table": str,
    "csv": as_csv,
    "json": as_json,
}


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
