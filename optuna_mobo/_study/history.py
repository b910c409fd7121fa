"""The study reader: a study's trials as arrays, each output on its own rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._space.domain import Domain
from optuna_mobo._study import limits, records
from optuna_mobo._study.conditions import learn_rules
from optuna_mobo._study.space import Params, Space, current_distributions
from optuna_mobo._study.values import with_room_below_zero, without_wild_values
from optuna_mobo._tensors import Array

_MIN_PATIENCE = 5  # later trials that may finish before a running one is presumed dead
_RECENT = 64


@dataclass(frozen=True)
class History:
    """One row per trial whose parameters are known, oldest first."""

    space: Space
    domain: Domain
    signs: Array  # (K,), +1 to minimise and -1 to maximise
    constraint_names: list[str]
    trials: list[FrozenTrial]
    x: Array  # (rows, d)
    y: Array  # (rows, M), raw and minimised; NaN where unobserved
    doubt: Array  # (rows, M), extra noise as a share of the output's variance; 0 if measured
    lost: Array  # (rows,), finished without a usable value
    running: Array  # (rows,)
    awaited: Array  # (rows, M), values that a live worker is still computing

    @property
    def n_objectives(self) -> int:
        return len(self.signs)

    @property
    def n_observed(self) -> int:
        """The number of observations of the objective that has fewest."""
        return int((~np.isnan(self.y[:, : self.n_objectives])).sum(axis=0).min())

    @property
    def current(self) -> Array:
        """The rows whose parameters the objective, as it is now, could ask for."""
        return self.domain.contains(self.x)

    def settled(self) -> "History":
        """This history, with its domain narrowed to where it is known what would be asked."""
        return self

    def is_certain(self, x: Array) -> Array:
        """Whether the objective would surely ask for exactly ``params_at(x)``."""
        return np.ones(len(x), bool)

    def params_at(self, x: Array) -> list[Params]:
        codes = self.domain.without_inactive(self.domain.decode(x))
        return [self.space.params(row) for row in codes]

    def points_at(self, rows: Sequence[Mapping[str, Any]]) -> Array:
        """Users' parameter dicts as points, checked."""
        space, domain = self.space, self.domain
        codes = space.table(rows)
        filled = np.where(np.isnan(codes), domain.decode(domain.encode(codes)), codes)
        needed = ~np.isnan(domain.without_inactive(filled))
        for row, given, wanted in zip(rows, ~np.isnan(codes), needed, strict=True):
            if unknown := sorted(row.keys() - space.distributions.keys() - space.constants.keys()):
                raise ValueError(
                    f"params has {unknown}, but the study has {[*space.distributions]}."
                )
            for (name, kind), has, wants in zip(
                space.distributions.items(), given, wanted, strict=True
            ):
                if not has and (wants or name in row):
                    raise ValueError(f"params needs a value of {name!r} from {kind}, in {row}.")
        return domain.encode(codes)

    def mask(self, outputs: records.Outputs) -> Array:
        return _mask(outputs, self.n_objectives, self.constraint_names)


def _mask(outputs: records.Outputs | None, k: int, names: list[str]) -> Array:
    if outputs is None:
        return np.ones(k + len(names), bool)
    objectives = [index in outputs.objectives for index in range(k)]
    return np.array(objectives + [name in outputs.constraints for name in names])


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
    # A trial abandoned for breaking a constraint is already explained by that constraint.
    broke_one = any(value > 0 for key, value in measured.items() if isinstance(key, str))
    return trial.state in (TrialState.FAIL, TrialState.PRUNED) and not broke_one


def _codes(space: Space, trial: FrozenTrial) -> list[float]:
    """What a trial asked for; if it has not finished asking, what it would get."""
    if trial.state == TrialState.COMPLETE:
        return space.codes(trial.params)
    own = np.array(space.codes(records.read_enqueued(trial) | trial.params))
    return np.where(np.isnan(own), space.unnamed(records.read_proposal(trial) or {}), own).tolist()


def _alive(trials: Sequence[FrozenTrial], running: Array) -> Array:
    """Running trials that have not been overtaken far more often than finished ones ever were.

    Counting trials rather than seconds keeps runs reproducible and needs no shared clock.
    """
    if not running.any():
        return running
    ends = [t.datetime_complete for t in trials if t.datetime_complete is not None][-_RECENT:]
    order = np.array([end.timestamp() for end in ends])
    usual = np.triu(order[:, None] > order).sum(axis=1).max(initial=0)
    overtaken = np.cumsum(~running[::-1])[::-1]
    alive = running & (overtaken <= _MIN_PATIENCE + 2 * usual)
    return alive & (np.cumsum(alive[::-1])[::-1] <= _RECENT)


def read_history(
    trials: Sequence[FrozenTrial],
    directions: Sequence[StudyDirection],
    distributions: Mapping[str, BaseDistribution],
    fixed: Mapping[str, Any] | None = None,
) -> History:
    """Read ``trials`` in the space of ``distributions``, holding the ``fixed`` parameters still."""
    space, k = Space.of(distributions), len(directions)
    axes = space.axes
    limits.check_limit(limits.PARAMETERS, len(axes))
    limits.check_limit(limits.INPUTS, sum(axis.width for axis in axes))

    started = [trial for trial in trials if trial.state != TrialState.WAITING]
    codes = np.array([_codes(space, trial) for trial in started]).reshape(len(started), len(axes))
    placed = ~np.isnan(codes).all(axis=1)
    trials, codes = [t for t, keep in zip(started, placed, strict=True) if keep], codes[placed]

    measured = [_measured(trial) for trial in trials]
    requests = [records.read_request(trial) for trial in trials]
    named = {key for values in measured for key in values if isinstance(key, str)}
    names = sorted(named.union(*(request.constraints for request in requests if request)))
    limits.check_limit(limits.OUTPUTS, k + len(names))
    keys: list[int | str] = [*range(k), *names]
    y = np.array([[values.get(key, math.nan) for key in keys] for values in measured], dtype=float)
    y = y.reshape(len(trials), len(keys))

    whole = ~np.isnan(y[:, :k]).all(axis=1)  # These surely asked for all their parameters.
    held = {i: code for i, code in enumerate(space.codes(fixed or {})) if not math.isnan(code)}
    domain = Domain(axes, learn_rules(axes, codes[whole]), held)
    codes[~whole] = domain.without_inactive(codes[~whole])

    signs = np.array([-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in directions])
    y[:, :k] *= signs
    y, wild = without_wild_values(y, k)
    for column in range(k, len(keys)):
        y[:, column] = with_room_below_zero(y[:, column])
    lost = wild | np.array(
        [_gave_no_value(*pair) for pair in zip(trials, measured, strict=True)], bool
    )

    running = np.array([trial.state == TrialState.RUNNING for trial in trials], bool)
    awaited = np.zeros(y.shape, bool)
    for row in np.flatnonzero(_alive(trials, running)):
        awaited[row] = _mask(requests[row], k, names) & np.isnan(y[row])
    x, doubt = domain.encode(codes), np.zeros_like(y)
    return History(space, domain, signs, names, list(trials), x, y, doubt, lost, running, awaited)


def read_study(study: Study) -> History | None:
    """The whole study, or ``None`` while it has no parameter that can vary."""
    trials = study.get_trials(deepcopy=False)
    distributions = current_distributions(trials)
    if all(distribution.single() for distribution in distributions.values()):
        return None
    return read_history(trials, study.directions, distributions)
