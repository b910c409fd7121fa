"""One trial as it is read: its parameters, its results and its status."""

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
    """A trial with its records read, so that this is done only once.

    Only a complete trial, or a decoupled one with a result, has surely ``suggested_all`` its
    parameters. Any other could have gone on to suggest more, even after a report.

    If the ``previous`` trial has equal ``distributions``, the two share one dict, so that they can
    be compared by identity.
    """

    def __init__(
        self, trial: FrozenTrial, n_objectives: int, previous: "ParsedTrial | None"
    ) -> None:
        self.trial, self.measured = trial, _measured(trial)
        self.reports = read_reports(trial, n_objectives)
        self.request, self.proposal = records.read_request(trial), records.read_proposal(trial)
        self.standard_errors = records.read_standard_errors(trial)
        self.status = status_of(trial, self.measured, self.reports)
        self.suggested_all = self.status == Status.COMPLETE or bool(records.read_evaluations(trial))
        # A copy, since a storage may add to a running trial's dict after a later row shares it.
        self.distributions: dict[str, BaseDistribution] = dict(trial.distributions)
        if previous and previous.distributions == trial.distributions:
            self.distributions = previous.distributions
        self.cost: tuple[object, float] = None, np.nan  # a user's function, and its result
        self._cached_codes: tuple[object, Array] | None = None

    def codes(self, space: SearchSpace) -> Array:
        """Return the codes ``(2, parameters)`` of its parameters, and of its proposal."""
        if (cached := self._cached_codes) is None or cached[0] != space.distributions:
            both = space.codes(self.trial.params), space.unnamed(self.proposal or {})
            self._cached_codes = cached = space.distributions, np.array(both)
        return cached[1]


def _measured(trial: FrozenTrial) -> dict[int | str, float]:
    """Return a trial's values: objectives by position, and constraints by name."""
    values: dict[Any, float] = dict(trial.constraints)
    if trial.state == TrialState.COMPLETE:
        values.update(enumerate(trial.values))
    else:
        for evaluation in records.read_evaluations(trial):
            values.update(evaluation.objectives)
            values.update(evaluation.constraints)
    return values
