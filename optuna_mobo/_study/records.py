"""Everything that this package writes to a storage. See ``docs/methods/storage.md``."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

from optuna import Study
from optuna.trial import BaseTrial, FrozenTrial, Trial

from optuna_mobo._study import optuna_compat
from optuna_mobo._study.optuna_compat import ENQUEUED_PARAMS_KEY, id_of, storage_of

FORMAT = 4  # the version of the records that this release writes
_PREFIX = "optuna_mobo:"
_MAX_RECORD_LENGTH = 64_000  # below MySQL's limit of 65,535 bytes in an attribute
_MAX_NAME_LENGTH = 400  # below MySQL's limit of 512 characters in an attribute's key

Codes: TypeAlias = dict[str, float]  # parameter values, with categories as their indices
# What ``should_prune`` did about a poor forecast: it stopped the trial, or let it finish anyway.
Verdict: TypeAlias = Literal["stopped", "spared"]


class Batch(NamedTuple):
    """Points for the ``size`` trials numbered from ``first``; ``None`` while being chosen."""

    first: int
    size: int
    points: list[Codes] | None


class Row(NamedTuple):
    """A trial's row of ``candidates``, and what a process without the list must know of it."""

    params: dict[str, Any]  # the filled cells; empty if the trial has no row
    columns: list[str]
    n_trials: int  # that the study had
    unlisted: list[int]  # the numbers of those that were not on the list


class Outputs(NamedTuple):
    """Some of a study's outputs: objectives by position, constraints by name."""

    objectives: list[int]
    constraints: list[str]


class Evaluation(NamedTuple):
    """One call of one black box, in the user's units. A call that failed has no values."""

    black_box: str
    objectives: dict[int, float]
    constraints: dict[str, float]
    cost: float

    @property
    def succeeded(self) -> bool:
        return bool(self.objectives or self.constraints)


def write(study: Study, trial: FrozenTrial | Trial, key: str, fields: Mapping[str, Any]) -> None:
    """Store a record of any size under ``key``.

    A large one is stored in parts, followed by a header that names them. The parts' keys include a
    checksum, so that a reader never joins parts of two versions of a record.
    """
    store = partial(storage_of(study).set_trial_system_attr, id_of(trial))
    if len(text := json.dumps(fields)) > _MAX_RECORD_LENGTH:
        size = _MAX_RECORD_LENGTH // 2  # Storing a part as a JSON string can double its length.
        starts, stem = range(0, len(text), size), f"part:{zlib.crc32(text.encode()):08x}"
        for index, start in enumerate(starts):
            store(f"{_PREFIX}{stem}:{index}", text[start : start + size])
        fields = {"stem": stem, "parts": len(starts)}
    store(_PREFIX + key, {"format": FORMAT, "trial": trial.number, **fields})


def read(trial: FrozenTrial, key: str) -> dict[str, Any]:
    """Return the record under ``key``, or an empty dict if the trial has none of its own."""
    attrs = trial.system_attrs
    if (record := attrs.get(_PREFIX + key)) is None or _is_inherited(record, trial):
        return {}
    if record["format"] > FORMAT:
        raise ValueError(
            f"This study has records in format {record['format']}, and this optuna-mobo reads "
            f"formats up to {FORMAT}. Upgrade optuna-mobo."
        )
    if "stem" not in record:
        return record
    names = (f"{_PREFIX}{record['stem']}:{index}" for index in range(record["parts"]))
    return json.loads("".join(attrs[name] for name in names))


def _read_all(trial: FrozenTrial, kind: str) -> dict[str, dict[str, Any]]:
    """Return the records whose keys are ``kind:name``, by name."""
    prefix = f"{_PREFIX}{kind}:"
    names = [key.removeprefix(prefix) for key in list(trial.system_attrs) if key.startswith(prefix)]
    return {name: record for name in names if (record := read(trial, f"{kind}:{name}"))}


def _is_inherited(record: Mapping[str, Any], trial: FrozenTrial) -> bool:
    """Return whether Optuna copied the record from a failed trial that this one retries."""
    earlier = optuna_compat.earlier_attempts(trial)
    if "trial" in record:
        return record["trial"] in earlier
    return bool(earlier) and not trial.state.is_finished()  # Format 1 had no trial number.


def fresh(study: Study, trial: FrozenTrial | Trial) -> FrozenTrial:
    """Return the trial as the storage has it now."""
    return storage_of(study).get_trial(id_of(trial))


def write_proposal(study: Study, trial: FrozenTrial, codes: Codes) -> None:
    write(study, trial, "proposal", {"params": codes})


def read_proposal(trial: FrozenTrial) -> Codes | None:
    return read(trial, "proposal").get("params")


def write_batch(study: Study, trial: FrozenTrial, batch: Batch) -> None:
    write(study, trial, "batch", batch._asdict())


def read_batch(trial: FrozenTrial) -> Batch | None:
    record = read(trial, "batch")
    return Batch(record["first"], record["size"], record["points"]) if record else None


def write_row(study: Study, trial: FrozenTrial, row: Row) -> None:
    write(study, trial, "row", row._asdict())


def read_row(trial: FrozenTrial) -> Row | None:
    record = read(trial, "row")
    return Row(*(record[name] for name in Row._fields)) if record else None


def read_last_row(trials: Sequence[FrozenTrial]) -> Row | None:
    """Return the row, if any, of the last trial that one of our samplers served."""
    for trial in reversed(trials):
        if (row := read_row(trial)) or read(trial, "proposal"):
            return row
    return None


def write_request(study: Study, trial: FrozenTrial | Trial, outputs: Outputs) -> None:
    write(study, trial, "request", outputs._asdict())


def read_request(trial: FrozenTrial) -> Outputs | None:
    """Return the outputs requested of a decoupled trial, or ``None`` for an ordinary trial."""
    record = read(trial, "request")
    return Outputs(record["objectives"], record["constraints"]) if record else None


def _to_json(value: float) -> float | str:
    """Return the value, or its name if it is infinite or NaN. ``float`` reads both forms."""
    return value if math.isfinite(value) else str(value)


def write_evaluation(study: Study, trial: FrozenTrial | Trial, evaluation: Evaluation) -> None:
    fields: dict[str, Any] = {
        "objectives": {str(index): _to_json(v) for index, v in evaluation.objectives.items()},
        "constraints": {name: _to_json(v) for name, v in evaluation.constraints.items()},
        "cost": evaluation.cost,
    }
    name = evaluation.black_box
    if len(name) > _MAX_NAME_LENGTH:
        fields["black_box"], name = name, f"{zlib.crc32(name.encode()):08x}"
    write(study, trial, f"evaluation:{name}", fields)


def read_evaluations(trial: FrozenTrial) -> list[Evaluation]:
    evaluations = []
    for key, record in sorted(_read_all(trial, "evaluation").items()):
        objectives = {int(index): float(v) for index, v in record["objectives"].items()}
        constraints = {name: float(v) for name, v in record["constraints"].items()}
        black_box = record.get("black_box", key)
        evaluations.append(Evaluation(black_box, objectives, constraints, record["cost"]))
    return evaluations


def write_point(study: Study, trial: Trial, step: int, values: Sequence[float | None]) -> None:
    """Store what ``report`` was given at one step."""
    stored = [None if value is None else _to_json(value) for value in values]
    write(study, trial, f"report:{step}", {"values": stored})


def read_points(trial: FrozenTrial) -> dict[int, list[float | None]]:
    """Return what ``report`` stored: by step, each objective's value."""
    points: dict[int, list[Any]] = {}
    if record := read(trial, "curves"):  # Format 2 had one record, which each report rewrote.
        for k, curve in enumerate(zip(record["steps"], record["values"], strict=True)):
            for step, value in zip(*curve, strict=True):
                points.setdefault(step, [None] * len(record["steps"]))[k] = value
    points |= {int(step): record["values"] for step, record in _read_all(trial, "report").items()}
    return {s: [None if v is None else float(v) for v in values] for s, values in points.items()}


def write_plan(study: Study, trial: Trial, n_steps: int) -> None:
    write(study, trial, "plan", {"n_steps": n_steps})


def read_plan(trial: FrozenTrial) -> int | None:
    """Return the first ``n_steps`` that the trial reported."""
    return read(trial, "plan").get("n_steps")


def write_verdict(study: Study, trial: FrozenTrial, verdict: Verdict) -> None:
    write(study, trial, verdict, {})


def has_verdict(trial: FrozenTrial, verdict: Verdict) -> bool:
    return bool(read(trial, verdict))


def write_reference_point(study: Study, trial: FrozenTrial, point: list[float | None]) -> None:
    write(study, trial, "reference", {"point": point})


def read_reference_point(trials: Sequence[FrozenTrial]) -> list[float | None] | None:
    """Return the reference point, if any, of the last trial that one of our samplers served."""
    for trial in reversed(trials):
        if (record := read(trial, "reference")) or read(trial, "proposal"):
            return record.get("point")
    return None


def write_standard_error(study: Study, trial: Trial, output: int | str, value: float) -> None:
    """Store one output's error by itself, since black boxes may store theirs at the same time."""
    write(study, trial, _standard_error_key(output), {"output": output, "value": value})


def attach_standard_error(trial: BaseTrial, output: int | str, value: float) -> None:
    """Do the same for a trial that is not in a storage yet."""
    record = {"format": FORMAT, "trial": trial.number, "output": output, "value": value}
    optuna_compat.system_attrs_of(trial)[_PREFIX + _standard_error_key(output)] = record


def _standard_error_key(output: int | str) -> str:
    return f"error:{zlib.crc32(repr(output).encode()):08x}"


def read_standard_errors(trial: FrozenTrial) -> dict[int | str, float]:
    """Return the errors by name, and then those by position, which therefore take precedence."""
    records = sorted(_read_all(trial, "error").values(), key=lambda r: isinstance(r["output"], int))
    return {record["output"]: record["value"] for record in records}


def write_mistake(study: Study, trial: Trial, message: str) -> None:
    write(study, trial, "mistake", {"message": message})


def read_mistake(trial: FrozenTrial) -> str:
    return read(trial, "mistake").get("message", "")


def write_overlapping_trial(study: Study, trial: FrozenTrial, other: int) -> None:
    write(study, trial, "beside", {"other": other})


def read_overlapping_trial(trial: FrozenTrial) -> int | None:
    """Return the number of a trial that the same thread had started and not yet finished."""
    return read(trial, "beside").get("other")


def write_seconds(study: Study, trial: FrozenTrial, seconds: float) -> None:
    write(study, trial, "timed", {"seconds": seconds})


def read_seconds(trial: FrozenTrial) -> float | None:
    """Return how long the trial took by the clock of the process that started and ended it."""
    return read(trial, "timed").get("seconds")


def show_value(study: Study, trial: FrozenTrial | Trial, name: str, value: float) -> None:
    """Copy a value to the user attributes, which dashboards and data frames show."""
    storage_of(study).set_trial_user_attr(id_of(trial), name, _to_json(value))


def write_constraint_list(study: Study, trial: FrozenTrial, values: list[float] | None) -> None:
    """Store the result of ``constraints_func`` where Optuna's own samplers do."""
    storage_of(study).set_trial_system_attr(id_of(trial), optuna_compat.CONSTRAINTS_KEY, values)


def take_over_queued_lists(study: Study, trial: FrozenTrial) -> None:
    """Hide enqueued lists from Optuna, and record them for the sampler to hand out instead.

    Storages turn an enqueued tuple into a list, which Optuna would not find among the choices.
    ``trial`` must be the one that ``before_trial`` is given, from which Optuna goes on to read the
    enqueued parameters.
    """
    queued = trial.system_attrs.get(ENQUEUED_PARAMS_KEY, {})
    if lists := {name: value for name, value in queued.items() if isinstance(value, list)}:
        rest = {name: value for name, value in queued.items() if name not in lists}
        write(study, trial, "wanted", {"params": lists})
        trial.system_attrs = fresh(study, trial).system_attrs | {ENQUEUED_PARAMS_KEY: rest}


def is_queued(trial: FrozenTrial) -> bool:
    return ENQUEUED_PARAMS_KEY in trial.system_attrs


def read_enqueued(trial: FrozenTrial) -> dict[str, Any]:
    """Return the parameters that were fixed when the trial was enqueued."""
    taken_over = read(trial, "wanted").get("params", {})
    return trial.system_attrs.get(ENQUEUED_PARAMS_KEY, {}) | taken_over
