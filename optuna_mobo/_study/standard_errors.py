"""``set_standard_errors``: store what the user knows about the noise of a trial's measurements."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from optuna import Study
from optuna.trial import BaseTrial, FrozenTrial, Trial

from optuna_mobo._errors import warn
from optuna_mobo._study import optuna_compat, records
from optuna_mobo._study.observed import names_of
from optuna_mobo._study.parsed_trial import ParsedTrial
from optuna_mobo._tensors import Array


def set_standard_errors(trial: BaseTrial, errors: Mapping[Any, float]) -> None:
    """Record the known standard errors of this trial's measurements, in their own units.

    It works with any sampler, and on a ``FrozenTrial`` before ``study.add_trial``. A later call
    replaces the errors of the outputs that it names.

    Args:
        trial: The trial whose measurements these are.
        errors: Maps metric names, objective positions or constraint names to numbers. 0 means
            exact. An output that is left out has its noise learned.

    Raises:
        ValueError: If an error is negative or not finite, or an output is unknown. The valid
            entries are stored all the same. Inside ``study.optimize`` an exception would lose the
            trial's values, so this package's samplers raise it once those are stored. Under other
            samplers it is a warning.
    """
    if not isinstance(trial, BaseTrial):
        raise TypeError(f"trial must be an Optuna trial, not {trial!r}.")
    valid, mistakes = _split_valid(errors)
    if not isinstance(trial, Trial):
        for output, value in valid.items():
            records.attach_standard_error(trial, output, value)
    elif optuna_compat.is_optimising(trial.study):
        _store(trial, valid)
        if mistakes:
            records.write_mistake(trial.study, trial, " ".join(mistakes))
            warn(" ".join(mistakes))
        return
    else:
        unknown = _unknown_outputs(trial.study, optuna_compat.as_cached(trial), valid)
        _store(trial, {output: v for output, v in valid.items() if output not in unknown})
        mistakes += unknown.values()
    if mistakes:
        raise ValueError(" ".join(mistakes))


def _split_valid(errors: Any) -> tuple[dict[int | str, float], list[str]]:
    """Return the valid entries as plain Python values, and a message about each of the others."""
    if not isinstance(errors, Mapping):
        return {}, [f"set_standard_errors takes a dict, such as {{0: 0.01}}, not {errors!r}."]
    valid: dict[int | str, float] = {}
    mistakes = []
    for output, error in errors.items():
        try:
            value = math.nan if isinstance(error, str | bytes) else float(error)
        except (TypeError, ValueError):
            value = math.nan
        if isinstance(output, bool) or not isinstance(output, str | Integral):
            mistakes.append(f"set_standard_errors takes names or positions, not {output!r}.")
        elif not 0 <= value < math.inf:
            mistakes.append(
                f"The standard error of {output!r} must be a finite number of 0 or more, not "
                f"{error!r}. Leave an output out to have its noise learned."
            )
        else:
            valid[str(output) if isinstance(output, str) else int(output)] = value
    return valid, mistakes


def _store(trial: Trial, errors: Mapping[int | str, float]) -> None:
    for output, value in errors.items():
        records.write_standard_error(trial.study, trial, output, value)


def _unknown_outputs(
    study: Study, trial: FrozenTrial, errors: Mapping[int | str, float]
) -> dict[int | str, str]:
    """Return a message about each key of ``errors`` that is no output of the study.

    The results of ``constraints_func`` are named "0", "1" and so on, and exist only later.
    """
    objectives = names_of(study)
    unknown = [key for key in errors if key not in (*range(len(objectives)), *objectives)]
    unknown = [key for key in unknown if key not in trial.constraints]
    constraints = set(trial.constraints)
    for other in study.get_trials(deepcopy=False) if unknown else ():
        request = records.read_request(other)
        constraints.update(other.constraints, request.constraints if request else ())
    return {
        key: _describe_unknown(key, objectives, sorted(constraints))
        for key in unknown
        if key not in constraints and not (isinstance(key, str) and key.isdigit())
    }


def _describe_unknown(key: int | str, objectives: Sequence[str], constraints: list[str]) -> str:
    return (
        f"set_standard_errors was given {key!r}, but the objectives are {list(objectives)}, or by "
        f"position 0 to {len(objectives) - 1}, and the constraints set so far are {constraints}."
    )


def check_standard_errors(study: Study, trial: FrozenTrial) -> None:
    """Raise for any mistake in a finishing trial's standard errors. Optuna still stores it."""
    unknown = _unknown_outputs(study, trial, records.read_standard_errors(trial))
    if message := " ".join([records.read_mistake(trial), *unknown.values()]).strip():
        raise ValueError(f"{message} The result of trial {trial.number} is kept.")


def objective_errors(study: Study, trial: FrozenTrial) -> list[float]:
    """Return the trial's given standard error of each objective, or 0 where it has none."""
    errors = records.read_standard_errors(trial)
    return [errors.get(k, errors.get(name, 0.0)) for k, name in enumerate(names_of(study))]


def read_standard_errors(
    study: Study, rows: Sequence[ParsedTrial], constraints: list[str], announced: set[str]
) -> Array:
    """Return the given standard errors ``(rows, M)``, NaN where there is none.

    A name that is both an objective's and a constraint's applies to both. An unknown one gets a
    warning, unless that is in ``announced`` already.
    """
    errors = np.full((len(rows), len(study.directions) + len(constraints)), np.nan)
    if not any(row.standard_errors for row in rows):
        return errors
    objectives = names_of(study)
    columns: dict[int | str, list[int]] = {index: [index] for index in range(len(objectives))}
    for column, name in enumerate([*objectives, *constraints]):
        columns.setdefault(name, []).append(column)
    for row_errors, row in zip(errors, rows, strict=True):
        for key, value in row.standard_errors.items():
            if key in columns:
                row_errors[columns[key]] = value
            elif row.suggested_all and (topic := f"standard error {key!r}") not in announced:
                announced.add(topic)
                warn(f"{_describe_unknown(key, objectives, constraints)} That error is ignored.")
    return errors
