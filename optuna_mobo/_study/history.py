"""The study reader: a study's trials as arrays, each output on its own rows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._space.axes import Categorical, Ordered
from optuna_mobo._space.domain import Domain, on_grids
from optuna_mobo._study import curves, limits, records
from optuna_mobo._study.asked import read_asked
from optuna_mobo._study.rows import Reader
from optuna_mobo._study.space import GONE, Params, Space, axis_of
from optuna_mobo._study.structure import Structure, learn_structure
from optuna_mobo._study.values import with_room_below_zero, without_wild_values
from optuna_mobo._tensors import Array

_MIN_PATIENCE = 5  # later trials that may finish before a running one is presumed dead
_RECENT = 64
# Doubt of a trial from before a parameter was added or removed, and of one that cannot be placed.
_OUTDATED, _MISPLACED = 0.01, 1.0


@dataclass(frozen=True)
class History:
    """One row per trial whose parameters are known, oldest first."""

    structure: Structure
    space: Space
    domain: Domain  # the structure's, less what the trial being served has already settled
    signs: Array  # (K,), +1 to minimise and -1 to maximise
    constraint_names: list[str]
    trials: list[FrozenTrial]
    codes: Array  # (rows, parameters)
    proposed: Array  # (rows, parameters), the codes that a sampler of ours meant it to have
    grids: Array  # (rows, parameters, 3), the low, high and step that each has now
    x: Array  # (rows, d)
    y: Array  # (rows, M), raw and minimised; NaN where unobserved
    doubt: Array  # (rows, M), extra noise as a share of the output's variance; 0 if measured
    lost: Array  # (rows,), finished without a usable value
    running: Array  # (rows,)
    awaited: Array  # (rows, M), values that a live worker is still computing
    recent: Array  # (rows,), surely run since the objective's parameters last changed
    reachable: Array  # (rows,), as far as is known, the objective could ask for these again
    cautious: bool = False  # searches keep to where `is_certain`

    @property
    def n_objectives(self) -> int:
        return len(self.signs)

    @property
    def n_observed(self) -> int:
        """The number of observations of the objective that has fewest."""
        return int((~np.isnan(self.y[:, : self.n_objectives])).sum(axis=0).min())

    @property
    def stopped(self) -> Array:
        """The rows of trials that were pruned on a curve, which says where they were going."""
        return np.array([curves.was_stopped(trial) for trial in self.trials], bool) & ~self.lost

    @property
    def current(self) -> Array:
        """The rows whose parameters the objective, as it is now, could surely ask for."""
        return self.reachable & (self.recent | self.structure.is_certain(self.codes))

    def settled(self) -> "History":
        """This history, for searches that keep to where it is known what would be asked."""
        return replace(self, cautious=True)

    def is_certain(self, x: Array) -> Array:
        """Whether the objective would surely ask for exactly ``params_at(x)``."""
        return self.structure.is_certain(self.domain.decode_active(x))

    def params_at(self, x: Array) -> list[Params]:
        return [self.space.params(row) for row in self.domain.decode_active(x)]

    def points_at(self, rows: Sequence[Mapping[str, Any]]) -> Array:
        """Users' parameter dicts as points, checked."""
        space, domain = self.space, self.domain
        codes = space.table(rows)
        for row, own, active in zip(rows, codes, domain.is_active(codes), strict=True):
            if any(row == trial.params for trial in self.trials):
                continue
            if unknown := sorted(row.keys() - space.distributions.keys() - space.constants.keys()):
                raise ValueError(
                    f"params has {unknown}, but the study has {[*space.distributions]}."
                )
            for index, (name, kind) in enumerate(space.distributions.items()):
                gone = own[index] == GONE and isinstance(domain.axes[index], Categorical)
                needed = name in row or (active[index] and not self.structure.is_puzzling(index))
                if gone or (needed and np.isnan(own[index])):
                    raise ValueError(f"params needs a value of {name!r} from {kind}, in {row}.")
        return domain.encode(codes)

    def mask(self, outputs: records.Outputs) -> Array:
        return _mask(outputs, self.n_objectives, self.constraint_names)


def _mask(outputs: records.Outputs | None, k: int, names: list[str]) -> Array:
    if outputs is None:
        return np.ones(k + len(names), bool)
    objectives = [index in outputs.objectives for index in range(k)]
    return np.array(objectives + [name in outputs.constraints for name in names])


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
    given: Mapping[str, BaseDistribution] | None = None,
    fixed: Mapping[str, Any] | None = None,
    reader: Reader | None = None,
) -> History | None:
    """Read ``trials``; ``None`` while no parameter can vary.

    For a trial that is being served, ``given`` are the distributions that it is known to ask for,
    and ``fixed`` the values that it must have.
    """
    given, k = given or {}, len(directions)
    rows = (reader or Reader()).rows(trials)
    asked = read_asked(rows, given)
    sizes = [axis.size if isinstance(axis, Categorical) else 1 for axis in asked.space.axes]
    limits.check_limit(limits.PARAMETERS, len(sizes))
    limits.check_limit(limits.INPUTS, sum(sizes))
    if not sizes:
        return None
    structure = learn_structure(asked)
    space, domain = structure.space, structure.domain
    if all(axis.size == 1 for axis in domain.axes):
        return None

    codes, whole = asked.codes.copy(), asked.whole
    if len(unfinished := np.flatnonzero(~whole)):  # They would get what was enqueued or proposed.
        enqueued = space.table(records.read_enqueued(rows[row].trial) for row in unfinished)
        foreseen = np.where(np.isnan(enqueued), asked.proposed[unfinished], enqueued)
        present, own = asked.present[unfinished], codes[unfinished]
        foreseen = domain.without_inactive(np.where(present, own, foreseen))
        codes[unfinished] = np.where(present, own, foreseen)
    expected = domain.grids(codes)
    recent = np.arange(len(rows)) >= structure.since
    grids = np.where((asked.present & recent[:, None])[..., None], asked.grids, expected)
    outdated = ~recent & whole & (asked.present != domain.is_active(codes)).any(axis=1)
    ordered = np.array([isinstance(axis, Ordered) for axis in domain.axes])
    misplaced = (asked.present & (np.isnan(codes) | (ordered & (codes == GONE)))).any(axis=1)
    reachable = on_grids(codes, grids).all(axis=1) & ~outdated & ~misplaced
    doubt = np.maximum(_OUTDATED * outdated, _MISPLACED * misplaced)

    placed = np.flatnonzero(whole | ~np.isnan(codes).all(axis=1))
    rows = [rows[row] for row in placed]
    trials, measured = [row.trial for row in rows], [row.measured for row in rows]
    requests = [row.request for row in rows]
    named = {key for values in measured for key in values if isinstance(key, str)}
    names = sorted(named.union(*(request.constraints for request in requests if request)))
    limits.check_limit(limits.OUTPUTS, k + len(names))
    keys: list[int | str] = [*range(k), *names]
    y = np.array([[values.get(key, math.nan) for key in keys] for values in measured], dtype=float)
    y = y.reshape(len(trials), len(keys))

    signs = np.array([-1.0 if d == StudyDirection.MAXIMIZE else 1.0 for d in directions])
    y[:, :k] *= signs
    y, wild = without_wild_values(y, k)
    for column in range(k, len(keys)):
        y[:, column] = with_room_below_zero(y[:, column])
    lost = wild | np.array([row.gave_no_value for row in rows], bool)

    running = np.array([trial.state == TrialState.RUNNING for trial in trials], bool)
    awaited = np.zeros(y.shape, bool)
    for row in np.flatnonzero(_alive(trials, running)):
        awaited[row] = _mask(requests[row], k, names) & np.isnan(y[row])
    space, domain = _narrowed(structure, given, fixed or {})
    return History(
        structure=structure,
        space=space,
        domain=domain,
        signs=signs,
        constraint_names=names,
        trials=trials,
        codes=codes[placed],
        proposed=asked.proposed[placed],
        grids=grids[placed],
        x=domain.encode(codes[placed]),
        y=y,
        doubt=doubt[placed, None].repeat(len(keys), axis=1),
        lost=lost,
        running=running,
        awaited=awaited,
        recent=recent[placed],
        reachable=reachable[placed],
    )


def _narrowed(
    structure: Structure, given: Mapping[str, BaseDistribution], fixed: Mapping[str, Any]
) -> tuple[Space, Domain]:
    """What a trial itself has asked for overrules any law."""
    space, domain = structure.space, structure.domain
    axes, presence = list(domain.axes), dict(domain.presence)
    for index, name in enumerate(space.distributions):
        if name in given:
            presence.pop(index, None)
            if name not in fixed:
                axes[index] = axis_of(given[name])
    held = {
        index: code
        for index, code in enumerate(space.codes(fixed))
        if not (math.isnan(code) or (code == GONE and isinstance(axes[index], Categorical)))
    }
    return replace(space, loose=space.loose - (given.keys() - fixed)), Domain(
        tuple(axes), presence, held
    )


def read_study(study: Study) -> History | None:
    """The whole study, or ``None`` while it has no parameter that can vary."""
    return read_history(study.get_trials(deepcopy=False), study.directions)
