"""One trial as it is read: what it asked for, what it gave, and what became of it."""

from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._study import records
from optuna_mobo._study.reports import read_reports
from optuna_mobo._study.search_space import SearchSpace
from optuna_mobo._study.status import Status, status_of
from optuna_mobo._tensors import Array


class ParsedTrial:
    def __init__(
        self, trial: FrozenTrial, n_objectives: int, previous: "ParsedTrial | None"
    ) -> None:
        self.trial, self.measured = trial, _measured(trial)
        self.reports = read_reports(trial, n_objectives)
        self.request, self.proposal = records.read_request(trial), records.read_proposal(trial)
        self.status = status_of(trial, self.measured, self.reports)
        # Any other may yet ask for more, or would have: a report says nothing about that.
        self.asked_for_all = self.status == Status.COMPLETE or bool(records.read_evaluations(trial))
        # Neighbours that asked alike share one dict, so that they can be compared by identity.
        self.distributions: dict[str, BaseDistribution] = trial.distributions
        if previous and previous.distributions == trial.distributions:
            self.distributions = previous.distributions
        self.cost: tuple[object, float] = None, np.nan  # a user's function, and what it gave
        self._coded: tuple[object, Array] | None = None

    def codes(self, space: SearchSpace) -> Array:
        """Of its parameters, and of its proposal: ``(2, parameters)``."""
        if (coded := self._coded) is None or coded[0] != space.distributions:
            both = space.codes(self.trial.params), space.unnamed(self.proposal or {})
            self._coded = coded = space.distributions, np.array(both)
        return coded[1]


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
