"""A front as a table for people, as CSV for spreadsheets, or as JSON for programs."""

import csv
import dataclasses
import io
import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from optuna.trial import FrozenTrial

from optuna_mobo import Recommendation, RecommendedPoint

_FORMULA_STARTS = ("=", "+", "-", "@")


def trials_table(trials: Sequence[FrozenTrial], objective_names: Sequence[str]) -> str:
    names = _param_names(trials)
    rows = [[trial.number, *trial.values, *map(trial.params.get, names)] for trial in trials]
    return _aligned([["trial", *objective_names, *names], *rows])


def figures(names: Sequence[str], values: Sequence[Any]) -> str:
    return ", ".join(f"{name} {text(value)}" for name, value in zip(names, values, strict=True))


def as_table(front: Recommendation) -> str:
    """It has a column for feasibility only if that of some point is in doubt."""
    names, in_doubt = _param_names(front), any(point.feasibility < 1 for point in front)
    rows = [
        [
            point.trial_number,
            *map(with_uncertainty, point.values, point.stds),
            *[_percent(point.feasibility)] * in_doubt,
            *map(point.params.get, names),
        ]
        for point in front
    ]
    return _aligned([["trial", *front.objective_names, *["feasible"] * in_doubt, *names], *rows])


def as_csv(front: Recommendation) -> str:
    """The columns of ``Recommendation.to_dataframe``."""
    names, objectives = _param_names(front), front.objective_names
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
    "table": as_table,
    "csv": as_csv,
    "json": as_json,
}


def _param_names(points: Iterable[FrozenTrial | RecommendedPoint]) -> list[str]:
    return list(dict.fromkeys(name for point in points for name in point.params))


def _inert(cell: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell


def with_uncertainty(value: float, std: float) -> str:
    return f"{text(value)} +/- {text(float(f'{std:.2g}'))}" if std else text(value)


def _percent(probability: float) -> str:
    return ">99%" if 0.99 < probability < 1 else f"{probability:.0%}"


def text(cell: Any) -> str:
    if cell is None:
        return "-"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e3 <= abs(cell) < 1e9 else f"{cell:.4g}"
    return str(cell) if str(cell).isprintable() else repr(cell)


def _aligned(rows: Sequence[Sequence[Any]]) -> str:
    cells = [[text(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.rjust, row, widths)) for row in cells)
