"""One trial at a time: what it asked for and what it gave. A finished trial is read only once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study import curves, records
from optuna_mobo._study.space import Space
from optuna_mobo._tensors import Array


class Row:
    def __init__(self, trial: FrozenTrial, previous: "Row | None") -> None:
        self.trial, self.measured = trial, _measured(trial)
        self.request, self.proposal = records.read_request(trial), records.read_proposal(trial)
        self.gave_no_value = _gave_no_value(trial, self.measured)
        self.asked_for_all = _asked_for_all(trial, self.measured)
        # Neighbours that asked alike share one dict, so that they can be compared by identity.
        self.distributions: dict[str, BaseDistribution] = trial.distributions
        if previous and previous.distributions == trial.distributions:
            self.distributions = previous.distributions
        self._coded: tuple[object, Array] | None = None

    def codes(self, space: Space) -> Array:
        """Of its parameters, and of its proposal: ``(2, parameters)``."""
        if (coded := self._coded) is None or coded[0] != space.distributions:
            both = space.codes(self.trial.params), space.unnamed(self.proposal or {})
            self._coded = coded = space.distributions, np.array(both)
        return coded[1]


@dataclass
class Reader:
    """Storages hand out the same object for a trial until it changes."""

    _finished: dict[int, Row] = field(default_factory=dict)  # by trial number

    def rows(self, trials: Sequence[FrozenTrial]) -> list[Row]:
        rows: list[Row] = []
        for trial in trials:
            row = self._finished.get(trial.number)
            if row is None or row.trial is not trial:
                if trial.state == TrialState.WAITING:
                    continue
                row = Row(trial, rows[-1] if rows else None)
                if trial.state.is_finished():
                    self._finished[trial.number] = row
            rows.append(row)
        return rows


def _measured(trial: FrozenTrial) -> dict[int | str, float]:
    """A trial's values: objectives by position, constraints by name."""
    values: dict[Any, float] = dict(trial.constraints)
    if trial.state == TrialState.COMPLETE:
        values.update(enumerate(trial.values))
    else:
        for evaluation in records.read_evaluations(trial):
            values.update(evaluation.objectives)
            values.update(evaluation.constraints)
    return values


def _gave_no_value(trial: FrozenTrial, measured: Mapping[int | str, float]) -> bool:
    if trial.state == TrialState.PRUNED and records.read_request(trial):
        return any(not (e.objectives or e.constraints) for e in records.read_evaluations(trial))
    if curves.was_stopped(trial):
        return curves.has_diverged(trial)
    # A trial abandoned for breaking a constraint is already explained by that constraint.
    broke_one = any(value > 0 for key, value in measured.items() if isinstance(key, str))
    return trial.state in (TrialState.FAIL, TrialState.PRUNED) and not broke_one


def _asked_for_all(trial: FrozenTrial, measured: Mapping[int | str, float]) -> bool:
    """A trial that has any result to show has got past its parameters."""
    evaluated = bool(measured) and records.read_request(trial) is not None
    return trial.state == TrialState.COMPLETE or evaluated or curves.has_reported(trial)
