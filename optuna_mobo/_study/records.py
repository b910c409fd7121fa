"""Everything that this package writes to a storage. ``docs/storage.md`` describes the format."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from optuna import Study
from optuna.trial import FrozenTrial, Trial

FORMAT = 1
_PREFIX = "optuna_mobo:"
_EVALUATION = "evaluation:"

Codes: TypeAlias = dict[str, float]  # parameter values, with categories as their indices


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


def _write(study: Study, trial: FrozenTrial | Trial, key: str, fields: Mapping[str, Any]) -> None:
    # Optuna has no public way to write system attributes; its own samplers do the same.
    record = {"format": FORMAT, **fields}
    study._storage.set_trial_system_attr(trial._trial_id, _PREFIX + key, record)


def _read(attrs: Mapping[str, Any], key: str) -> dict[str, Any] | None:
    record = attrs.get(_PREFIX + key)
    if record is not None and record["format"] > FORMAT:
        raise ValueError(
            f"This study has records in format {record['format']}, and this optuna-mobo reads "
            f"formats up to {FORMAT}. Upgrade optuna-mobo."
        )
    return record


def fresh(study: Study, trial: FrozenTrial | Trial) -> FrozenTrial:
    """The trial as the storage has it now."""
    return study._storage.get_trial(trial._trial_id)


def numbered(study: Study, number: int) -> FrozenTrial:
    storage = study._storage
    return storage.get_trial(
        storage.get_trial_id_from_study_id_trial_number(study._study_id, number)
    )


def write_proposal(study: Study, trial: FrozenTrial, codes: Codes) -> None:
    _write(study, trial, "proposal", {"params": codes})


def read_proposal(trial: FrozenTrial) -> Codes | None:
    record = _read(trial.system_attrs, "proposal")
    return record["params"] if record else None


def write_batch(study: Study, trial: FrozenTrial, batch: Batch) -> None:
    _write(study, trial, "batch", batch._asdict())


def read_batch(trial: FrozenTrial) -> Batch | None:
    record = _read(trial.system_attrs, "batch")
    return Batch(record["first"], record["size"], record["points"]) if record else None


def write_request(study: Study, trial: FrozenTrial | Trial, outputs: Outputs) -> None:
    _write(study, trial, "request", outputs._asdict())


def read_request(trial: FrozenTrial) -> Outputs | None:
    """The outputs that a decoupled trial was asked for; ``None`` for an ordinary trial."""
    record = _read(trial.system_attrs, "request")
    return Outputs(record["objectives"], record["constraints"]) if record else None


def _plain(value: float) -> float | str:
    """JSON has no infinity, so it is spelled out; ``float`` reads both forms."""
    return value if math.isfinite(value) else str(value)


def write_evaluation(study: Study, trial: FrozenTrial | Trial, evaluation: Evaluation) -> None:
    fields = {
        "objectives": {str(index): _plain(v) for index, v in evaluation.objectives.items()},
        "constraints": {name: _plain(v) for name, v in evaluation.constraints.items()},
        "cost": evaluation.cost,
    }
    _write(study, trial, _EVALUATION + evaluation.black_box, fields)


def read_evaluations(trial: FrozenTrial) -> list[Evaluation]:
    evaluations = []
    for key in trial.system_attrs:
        name = key.removeprefix(_PREFIX + _EVALUATION)
        if name != key and (record := _read(trial.system_attrs, _EVALUATION + name)):
            objectives = {int(index): float(v) for index, v in record["objectives"].items()}
            constraints = {label: float(v) for label, v in record["constraints"].items()}
            evaluations.append(Evaluation(name, objectives, constraints, record["cost"]))
    return evaluations


def show_value(study: Study, trial: FrozenTrial, name: str, value: float) -> None:
    """A copy for people: dashboards and data frames show user attributes."""
    study._storage.set_trial_user_attr(trial._trial_id, name, _plain(value))


def write_constraint_list(study: Study, trial: FrozenTrial, values: list[float] | None) -> None:
    """Where Optuna's own samplers keep the result of ``constraints_func``."""
    study._storage.set_trial_system_attr(trial._trial_id, "constraints", values)


def read_enqueued(trial: FrozenTrial) -> dict[str, Any]:
    """The parameters that ``enqueue_trial`` fixed."""
    return trial.system_attrs.get("fixed_params", {})
