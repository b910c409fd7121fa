"""The one reader of a study in a process. The samplers, stopping and the inspection all ask it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from optuna.distributions import BaseDistribution
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._domain.axes import Categorical, Ordered
from optuna_mobo._domain.domain import Domain, on_grids
from optuna_mobo._errors import warn
from optuna_mobo._study import limits, records
from optuna_mobo._study.history import History, output_mask
from optuna_mobo._study.observed import signs_of
from optuna_mobo._study.parameter_table import ParameterTable, read_parameter_table
from optuna_mobo._study.parsed_trial import ParsedTrial
from optuna_mobo._study.search_space import REMOVED_CHOICE, SearchSpace, axis_of
from optuna_mobo._study.status import Status, with_abandoned, with_failed
from optuna_mobo._study.structure import Memory, Structure, learn_structure
from optuna_mobo._study.values import with_zeros_made_feasible, without_outliers
from optuna_mobo._tensors import Array

# Extra noise of a trial from before a parameter was added or removed, and of one with no place.
_OUTDATED, _MISPLACED = 0.01, 1.0


@dataclass
class _Cache:
    """Storages hand out the same object for a trial until it changes."""

    finished: dict[int, ParsedTrial] = field(default_factory=dict)  # by trial number
    rules: Memory = field(default_factory=dict)
    announced: set[str] = field(default_factory=set)

    def rows(self, trials: Sequence[FrozenTrial], n_objectives: int) -> list[ParsedTrial]:
        rows: list[ParsedTrial] = []
        for trial in trials:
            row = self.finished.get(trial.number)
            if row is None or row.trial is not trial:
                if trial.state == TrialState.WAITING:
                    continue
                row = ParsedTrial(trial, n_objectives, rows[-1] if rows else None)
                if trial.state.is_finished():
                    self.finished[trial.number] = row
            rows.append(row)
        return rows

    def announce_edits(self, structure: Structure, rows: Sequence[ParsedTrial]) -> None:
        if names := sorted(structure.edited.keys() - self.announced):
            self.announced.update(names)
            number = rows[max(structure.edited[name] for name in names)].trial.number
            warn(
                f"The objective seems to have changed at trial {number}, in whether it asks for "
                f"{', '.join(map(repr, names))}. Earlier trials still teach the models, but those "
                "that it would not repeat are no longer recommended. If it has not changed, "
                "further trials will show that."
            )


_caches: WeakKeyDictionary[Study, _Cache] = WeakKeyDictionary()


def read_study(
    study: Study,
    without: int | None = None,
    given: Mapping[str, BaseDistribution] | None = None,
    fixed: Mapping[str, Any] | None = None,
) -> History | None:
    """``None`` while no parameter can vary.

    A trial that is being served reads the study ``without`` its own number. ``given`` are the
    distributions that it is known to ask for, and ``fixed`` the values that it must have.
    """
    cache, given = _caches.setdefault(study, _Cache()), given or {}
    trials = [trial for trial in study.get_trials(deepcopy=False) if trial.number != without]
    rows = cache.rows(trials, len(study.directions))
    asked = read_parameter_table(rows, given)
    sizes = [axis.size if isinstance(axis, Categorical) else 1 for axis in asked.space.axes]
    limits.check_limit(limits.PARAMETERS, len(sizes))
    limits.check_limit(limits.INPUTS, sum(sizes))
    if not sizes:
        return None
    structure = learn_structure(asked, cache.rules)
    cache.announce_edits(structure, rows)
    if all(axis.size == 1 for axis in structure.domain.axes):
        return None

    codes = _foreseen_codes(rows, asked, structure)
    recent = np.arange(len(rows)) >= structure.since
    grids, reachable, extra_noise = _places(asked, structure.domain, codes, recent)
    placed = np.flatnonzero(asked.whole | ~np.isnan(codes).all(axis=1))
    rows = [rows[row] for row in placed]
    signs = signs_of(study)
    names, y, wild = _outputs(rows, signs)
    status = with_failed(np.array([row.status for row in rows], int), wild)
    status = with_abandoned(status, [row.trial for row in rows])
    awaited = np.zeros(y.shape, bool)
    for row in np.flatnonzero(status == Status.RUNNING):
        awaited[row] = output_mask(rows[row].request, len(signs), names) & np.isnan(y[row])
    space, domain = _narrowed(structure, given, fixed or {})
    return History(
        structure=structure,
        space=space,
        domain=domain,
        signs=signs,
        constraint_names=names,
        rows=rows,
        status=status,
        codes=codes[placed],
        grids=grids[placed],
        x=domain.encode(codes[placed]),
        y=y,
        extra_noise=extra_noise[placed, None].repeat(y.shape[1], axis=1),
        awaited=awaited,
        recent=recent[placed],
        reachable=reachable[placed],
    )


def _foreseen_codes(rows: list[ParsedTrial], asked: ParameterTable, structure: Structure) -> Array:
    """A trial that has not asked for everything would get what was enqueued or proposed."""
    codes = asked.codes.copy()
    if len(unfinished := np.flatnonzero(~asked.whole)):
        queued = structure.space.table(records.read_enqueued(rows[r].trial) for r in unfinished)
        foreseen = np.where(np.isnan(queued), asked.proposed[unfinished], queued)
        present, own = asked.present[unfinished], codes[unfinished]
        foreseen = structure.domain.without_inactive(np.where(present, own, foreseen))
        codes[unfinished] = np.where(present, own, foreseen)
    return codes


def _places(
    asked: ParameterTable, domain: Domain, codes: Array, recent: Array
) -> tuple[Array, Array, Array]:
    """Each row's grids, whether the objective could ask for it again, and its extra noise."""
    grids = np.where((asked.present & recent[:, None])[..., None], asked.grids, domain.grids(codes))
    outdated = ~recent & asked.whole & (asked.present != domain.is_active(codes)).any(axis=1)
    ordered = np.array([isinstance(axis, Ordered) for axis in domain.axes])
    misplaced = (asked.present & (np.isnan(codes) | (ordered & (codes == REMOVED_CHOICE)))).any(
        axis=1
    )
    reachable = on_grids(codes, grids).all(axis=1) & ~outdated & ~misplaced
    return grids, reachable, np.maximum(_OUTDATED * outdated, _MISPLACED * misplaced)


def _outputs(rows: Sequence[ParsedTrial], signs: Array) -> tuple[list[str], Array, Array]:
    """The constraints' names, every output minimised, and the rows that had a wild value."""
    named = {key for row in rows for key in row.measured if isinstance(key, str)}
    names = sorted(named.union(*(row.request.constraints for row in rows if row.request)))
    k = len(signs)
    limits.check_limit(limits.OUTPUTS, k + len(names))
    keys: list[int | str] = [*range(k), *names]
    y = np.array([[row.measured.get(key, math.nan) for key in keys] for row in rows], dtype=float)
    y = y.reshape(len(rows), len(keys))
    y[:, :k] *= signs
    y, wild = without_outliers(y, k)
    for column in range(k, len(keys)):
        y[:, column] = with_zeros_made_feasible(y[:, column])
    return names, y, wild


def _narrowed(
    structure: Structure, given: Mapping[str, BaseDistribution], fixed: Mapping[str, Any]
) -> tuple[SearchSpace, Domain]:
    """What a trial itself has asked for overrules any rule."""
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
        if not (
            math.isnan(code) or (code == REMOVED_CHOICE and isinstance(axes[index], Categorical))
        )
    }
    return replace(space, loose=space.loose - (given.keys() - fixed)), Domain(
        tuple(axes), presence, held
    )
