"""``optuna-mobo recommend``, ``diagnose`` and ``report``, for any Optuna study."""

import csv
import dataclasses
import io
import json
from argparse import Namespace
from pathlib import Path
from typing import Any

from optuna import Study

import optuna_mobo
from optuna_mobo._inspection.text_tables import parameter_names
from optuna_mobo._inspection.within import position_of
from optuna_mobo._study.observed import names_of, signs_of
from optuna_mobo.visualization import write_report

from ._console import say, write_result
from ._storage import load_study, storage_file


def recommend(args: Namespace) -> None:
    study = load_study(args.storage, args.study_name)
    front = optuna_mobo.recommend(
        study,
        n_points=args.n_points,
        min_feasibility=args.min_feasibility,
        observed_only=args.observed_only,
        within=strictest_limits(args.within, study),
    )
    if args.knee and front:
        index = front.index(front.knee())
        front = front[index : index + 1]
    if args.enqueue:
        front.enqueue()
        tried = sum(point.trial_number is not None for point in front)
        trials = "1 trial" if len(front) == 1 else f"{len(front)} trials"
        repeats = f"; {tried} will repeat what was tried" if tried else ""
        say(f"Queued the study's next {trials}{repeats}.")
    formats: dict[str, Any] = {"table": str, "csv": _as_csv, "json": _as_json}
    write_result(formats[args.format](front))


def diagnose(args: Namespace) -> None:
    write_result(str(optuna_mobo.diagnose(load_study(args.storage, args.study_name))))


def report(args: Namespace) -> None:
    study, output = load_study(args.storage, args.study_name), Path(args.output).expanduser()
    stored = storage_file(args.storage)
    if stored and stored.exists() and output.exists() and output.samefile(stored):
        raise ValueError(f"--output {args.output} would overwrite the storage.")
    write_report(study, output)
    say(f"Wrote {output}.")


def strictest_limits(given: list[tuple[str, float]], study: Study) -> dict[str | int, float]:
    """Return the ``--within`` options by objective. Of several for one, the strictest counts."""
    names, signs = names_of(study), signs_of(study)
    limits: dict[str | int, float] = {}
    for name, worst in given:
        key = int(name) if name.isdecimal() and name not in names else name
        index = position_of(key, names, "within has")
        strictest = min if signs[index] > 0 else max
        limits[index] = strictest(worst, limits.get(index, worst))
    return limits


def _as_csv(front: optuna_mobo.Recommendation) -> str:
    """Return the columns of ``Recommendation.to_dataframe`` as CSV."""
    names, objectives = parameter_names(point.params for point in front), front.objective_names
    header = [*objectives, *(f"{name}_std" for name in objectives), "feasibility", "trial_number"]
    header += [f"params_{name}" for name in names]
    header += [f"constraints_{name}" for point in front[:1] for name in point.constraints]
    rows: list[list[Any]] = [header]
    for point in front:
        cells = [*map(point.params.get, names), *point.constraints.values()]
        rows.append([*point.values, *point.stds, point.feasibility, point.trial_number, *cells])
    sheet = io.StringIO()
    writer = csv.writer(sheet, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(_escape_formula, row) for row in rows)
    return sheet.getvalue().removesuffix("\n")


def _as_json(front: optuna_mobo.Recommendation) -> str:
    document = {
        "objective_names": front.objective_names,
        "min_feasibility": front.min_feasibility,
        "points": [dataclasses.asdict(point) for point in front],
    }
    # JSON has no infinity or NaN. They become "Infinity" and "NaN", which ``float`` reads.
    return json.dumps(json.loads(json.dumps(document), parse_constant=str), indent=2)


def _escape_formula(cell: Any) -> Any:
    """Return ``cell``, with a leading apostrophe if a spreadsheet would run it as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell
