"""Everything that this package writes to a storage. See ``docs/methods/storage.md``."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from optuna import Study
from optuna.trial import FrozenTrial, Trial

FORMAT = 3
_PREFIX = "optuna_mobo:"
_EVALUATION, _REPORT = "evaluation:", "report:"
# MySQL holds 65,535 bytes in an attribute and 512 characters in its key. Storing a part as a JSON
# string can double its length.
_WHOLE, _PART, _LONGEST_NAME = 64_000, 32_000, 400

Codes: TypeAlias = dict[str, float]  # parameter values, with categories as their indices
# What ``should_prune`` did about a poor forecast: it stopped the trial, or let it finish anyway.
Verdict: TypeAlias = Literal["stopped", "spared"]


class Batch(NamedTuple):
    """Points for the ``size`` trials numbered from ``first``; ``None`` while being chosen."""

    first: int
    size: int
    points: list[Codes] | None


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


def write(study: Study, trial: FrozenTrial | Trial, key: str, fields: Mapping[str, Any]) -> None:
    """Store a record of any size. A large one goes in parts, and its head goes last."""

    def store(name: str, value: Any) -> None:
        # Optuna has no public way to write system attributes; its own samplers do the same.
        study._storage.set_trial_system_attr(trial._trial_id, _PREFIX + name, value)

    if len(text := json.dumps(fields)) > _WHOLE:
        # The checksum keeps a reader from joining parts of two versions of a record.
        starts, stem = range(0, len(text), _PART), f"part:{zlib.crc32(text.encode()):08x}"
        for index, start in enumerate(starts):
            store(f"{stem}:{index}", text[start : start + _PART])
        fields = {"stem": stem, "parts": len(starts)}
    store(key, {"format": FORMAT, "trial": trial.number, **fields})


def read(trial: FrozenTrial, key: str) -> dict[str, Any] | None:
    attrs = trial.system_attrs
    if (record := attrs.get(_PREFIX + key)) is None or _is_inherited(record, trial):
        return None
    if record["format"] > FORMAT:
        raise ValueError(
            f"This study has records in format {record['format']}, and this optuna-mobo reads "
            f"formats up to {FORMAT}. Upgrade optuna-mobo."
        )
    if "stem" not in record:
        return record
    names = (f"{_PREFIX}{record['stem']}:{index}" for index in range(record["parts"]))
    return json.loads("".join(attrs[name] for name in names))


def _is_inherited(record: Mapping[str, Any], trial: FrozenTrial) -> bool:
    """Optuna copies a failed trial's attributes to its retry, which starts afresh all the same."""
    earlier = trial.system_attrs.get("retry_history", ())
    if "trial" in record:
        return record["trial"] in earlier
    return bool(earlier) and not trial.state.is_finished()  # Format 1 did not name the author.


def fresh(study: Study, trial: FrozenTrial | Trial) -> FrozenTrial:
    """The trial as the storage has it now."""
    return study._storage.get_trial(trial._trial_id)


def numbered(study: Study, number: int) -> FrozenTrial:
    storage = study._storage
    return storage.get_trial(
        storage.get_trial_id_from_study_id_trial_number(study._study_id, number)
    )


def write_proposal(study: Study, trial: FrozenTrial, codes: Codes) -> None:
    write(study, trial, "proposal", {"params": codes})


def read_proposal(trial: FrozenTrial) -> Codes | None:
    record = read(trial, "proposal")
    return record["params"] if record else None


def write_batch(study: Study, trial: FrozenTrial, batch: Batch) -> None:
    write(study, trial, "batch", batch._asdict())


def read_batch(trial: FrozenTrial) -> Batch | None:
    record = read(trial, "batch")
    return Batch(record["first"], record["size"], record["points"]) if record else None


def write_request(study: Study, trial: FrozenTrial | Trial, outputs: Outputs) -> None:
    write(study, trial, "request", outputs._asdict())


def read_request(trial: FrozenTrial) -> Outputs | None:
    """The outputs that a decoupled trial was asked for; ``None`` for an ordinary trial."""
    record = read(trial, "request")
    return Outputs(record["objectives"], record["constraints"]) if record else None


def _plain(value: float) -> float | str:
    """JSON has no infinity, so it is spelled out; ``float`` reads both forms."""
    return value if math.isfinite(value) else str(value)


def write_evaluation(study: Study, trial: FrozenTrial | Trial, evaluation: Evaluation) -> None:
    fields: dict[str, Any] = {
        "objectives": {str(index): _plain(v) for index, v in evaluation.objectives.items()},
        "constraints": {name: _plain(v) for name, v in evaluation.constraints.items()},
        "cost": evaluation.cost,
    }
    name = evaluation.black_box
    if len(name) > _LONGEST_NAME:
        fields["black_box"], name = name, f"{zlib.crc32(name.encode()):08x}"
    write(study, trial, _EVALUATION + name, fields)


def read_evaluations(trial: FrozenTrial) -> list[Evaluation]:
    evaluations = []
    for key in sorted(trial.system_attrs):
        name = key.removeprefix(_PREFIX + _EVALUATION)
        if name != key and (record := read(trial, _EVALUATION + name)):
            objectives = {int(index): float(v) for index, v in record["objectives"].items()}
            constraints = {label: float(v) for label, v in record["constraints"].items()}
            name = record.get("black_box", name)
            evaluations.append(Evaluation(name, objectives, constraints, record["cost"]))
    return evaluations


def write_point(study: Study, trial: Trial, step: int, values: Sequence[float | None]) -> None:
    plain = [None if value is None else _plain(value) for value in values]
    write(study, trial, f"{_REPORT}{step}", {"values": plain})


def read_points(trial: FrozenTrial) -> dict[int, list[float | None]]:
    """What ``report`` stored: by step, each objective's value."""
    points: dict[int, list[Any]] = {}
    if record := read(trial, "curves"):  # Format 2 had one record, which each report rewrote.
        for k, curve in enumerate(zip(record["steps"], record["values"], strict=True)):
            for step, value in zip(*curve, strict=True):
                points.setdefault(step, [None] * len(record["steps"]))[k] = value
    for key in list(trial.system_attrs):
        step = key.removeprefix(_PREFIX + _REPORT)
        if step != key and (record := read(trial, _REPORT + step)):
            points[int(step)] = record["values"]
    return {s: [None if v is None else float(v) for v in values] for s, values in points.items()}


def write_plan(study: Study, trial: Trial, n_steps: int) -> None:
    write(study, trial, "plan", {"n_steps": n_steps})


def read_plan(trial: FrozenTrial) -> int | None:
    record = read(trial, "plan")
    return record["n_steps"] if record else None


def write_verdict(study: Study, trial: FrozenTrial, verdict: Verdict) -> None:
    write(study, trial, verdict, {})


def has_verdict(trial: FrozenTrial, verdict: Verdict) -> bool:
    return read(trial, verdict) is not None


def write_reference_point(study: Study, trial: FrozenTrial, point: list[float]) -> None:
    write(study, trial, "reference", {"point": point})


def read_reference_point(trials: Sequence[FrozenTrial]) -> list[float] | None:
    """That of the last trial which one of the samplers took part in."""
    for trial in reversed(trials):
        if (record := read(trial, "reference")) or read(trial, "proposal"):
            return record["point"] if record else None
    return None


def write_asked_beside(study: Study, trial: FrozenTrial, other: int) -> None:
    write(study, trial, "beside", {"other": other})


def read_asked_beside(trial: FrozenTrial) -> int | None:
    """The number of a trial that the same thread had asked for and not yet told."""
    record = read(trial, "beside")
    return record["other"] if record else None


def show_value(study: Study, trial: FrozenTrial | Trial, name: str, value: float) -> None:
    """A copy for people: dashboards and data frames show user attributes."""
    study._storage.set_trial_user_attr(trial._trial_id, name, _plain(value))


def write_constraint_list(study: Study, trial: FrozenTrial, values: list[float] | None) -> None:
    """Where Optuna's own samplers keep the result of ``constraints_func``."""
    study._storage.set_trial_system_attr(trial._trial_id, "constraints", values)


def take_over_queued_lists(study: Study, trial: FrozenTrial) -> None:
    """Storages turn a queued tuple into a list, which Optuna would not find among the choices.

    So such values are left for the sampler to hand out. ``trial`` is the one that ``before_trial``
    is given, from which Optuna goes on to read what was queued.
    """
    queued = trial.system_attrs.get("fixed_params", {})
    if wanted := {name: value for name, value in queued.items() if isinstance(value, list)}:
        rest = {name: value for name, value in queued.items() if name not in wanted}
        write(study, trial, "wanted", {"params": wanted})
        trial.system_attrs = fresh(study, trial).system_attrs | {"fixed_params": rest}


def is_queued(trial: FrozenTrial) -> bool:
    return "fixed_params" in trial.system_attrs


def read_enqueued(trial: FrozenTrial) -> dict[str, Any]:
    """The parameters that were fixed when the trial was queued."""
    wanted = read(trial, "wanted")
    return trial.system_attrs.get("fixed_params", {}) | (wanted["params"] if wanted else {})
