"""Read a study into a ``History``. The samplers, stopping and inspection all share this reader."""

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
from optuna_mobo._study.standard_errors import read_standard_errors
from optuna_mobo._study.status import Status, last_attempts, with_abandoned, with_failed
from optuna_mobo._study.structure import RuleCache, Structure, learn_structure
from optuna_mobo._study.values import with_zeros_made_feasible, without_outliers
from optuna_mobo._tensors import Array

# Extra noise, as a share of the output's variance. Both are guesses.
_OUTDATED_NOISE = 0.01  # for a trial from before a parameter was added or removed
_UNENCODABLE_NOISE = 1.0  # for a trial with a value that its axis can no longer represent


@dataclass
class _Cache:
    """What a process keeps between readings of one study.

    Storages return the same object for a trial until it changes, so identity shows what is current.
    """

    finished: dict[int, ParsedTrial] = field(default_factory=dict)  # by trial number
    rules: RuleCache = field(default_factory=dict)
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
        """Warn once about each parameter that seems to have been added or removed."""
        if names := sorted(structure.edited.keys() - self.announced):
            self.announced.update(names)
            number = rows[max(structure.edited[name] for name in names)].trial.number
            warn(
                f"The objective seems to have changed at trial {number}, in whether it suggests "
                f"{', '.join(map(repr, names))}. Earlier trials still inform the models, but those "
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
    """Return the study's history, or ``None`` while no parameter can vary.

    A trial that is being served reads the study ``without`` its own number. ``given`` are the
    distributions that it is known to suggest, and ``fixed`` the values that it must have.
    """
    cache, given = _caches.setdefault(study, _Cache()), given or {}
    trials = [t for t in last_attempts(study.get_trials(deepcopy=False)) if t.number != without]
    rows = cache.rows(trials, len(study.directions))
    table = read_parameter_table(rows, given)
    sizes = [axis.size if isinstance(axis, Categorical) else 1 for axis in table.space.axes]
    limits.check_limit(limits.PARAMETERS, len(sizes))
    limits.check_limit(limits.INPUTS, sum(sizes))
    if not sizes:
        return None
    structure = learn_structure(table, cache.rules)
    cache.announce_edits(structure, rows)
    if all(axis.size == 1 for axis in structure.domain.axes):
        return None

    codes = _expected_codes(rows, table, structure)
    recent = np.arange(len(rows)) >= structure.since
    grids, reachable, extra_noise = _fit_to_domain(table, structure.domain, codes, recent)
    kept = np.flatnonzero(table.suggested_all | ~np.isnan(codes).all(axis=1))
    rows = [rows[row] for row in kept]
    signs = signs_of(study)
    names, y, has_outlier = _outputs(rows, signs)
    status = with_failed(np.array([row.status for row in rows], int), has_outlier)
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
        codes=codes[kept],
        grids=grids[kept],
        x=domain.encode(codes[kept]),
        y=y,
        extra_noise=extra_noise[kept, None].repeat(y.shape[1], axis=1),
        given_errors=read_standard_errors(study, rows, names, cache.announced),
        is_outlier=np.zeros(y.shape, bool),
        awaited=awaited,
        recent=recent[kept],
        reachable=reachable[kept],
    )


def _expected_codes(rows: list[ParsedTrial], table: ParameterTable, structure: Structure) -> Array:
    """Return the codes, with what a trial has not yet suggested as it was enqueued or proposed."""
    codes = table.codes.copy()
    if len(unfinished := np.flatnonzero(~table.suggested_all)):
        queued = structure.space.table(records.read_enqueued(rows[r].trial) for r in unfinished)
        expected = np.where(np.isnan(queued), table.proposed[unfinished], queued)
        present, actual = table.present[unfinished], codes[unfinished]
        expected = structure.domain.without_inactive(np.where(present, actual, expected))
        codes[unfinished] = np.where(present, actual, expected)
    return codes


def _fit_to_domain(
    table: ParameterTable, domain: Domain, codes: Array, recent: Array
) -> tuple[Array, Array, Array]:
    """Return each row's grids, whether the objective could repeat it, and its extra noise."""
    grids = np.where((table.present & recent[:, None])[..., None], table.grids, domain.grids(codes))
    differs = (table.present != domain.is_active(codes)).any(axis=1)
    outdated = ~recent & table.suggested_all & differs
    ordered = np.array([isinstance(axis, Ordered) for axis in domain.axes])
    has_no_position = np.isnan(codes) | (ordered & (codes == REMOVED_CHOICE))
    unencodable = (table.present & has_no_position).any(axis=1)
    reachable = on_grids(codes, grids).all(axis=1) & ~outdated & ~unencodable
    noise = np.select([unencodable, outdated], [_UNENCODABLE_NOISE, _OUTDATED_NOISE], 0.0)
    return grids, reachable, noise


def _outputs(rows: Sequence[ParsedTrial], signs: Array) -> tuple[list[str], Array, Array]:
    """Return the constraints' names, the minimised outputs, and the rows that had a bad outlier."""
    named = {key for row in rows for key in row.measured if isinstance(key, str)}
    names = sorted(named.union(*(row.request.constraints for row in rows if row.request)))
    k = len(signs)
    limits.check_limit(limits.OUTPUTS, k + len(names))
    keys: list[int | str] = [*range(k), *names]
    y = np.array([[row.measured.get(key, math.nan) for key in keys] for row in rows], dtype=float)
    y = y.reshape(len(rows), len(keys))
    y[:, :k] *= signs
    y, has_outlier = without_outliers(y, k)
    for column in range(k, len(keys)):
        y[:, column] = with_zeros_made_feasible(y[:, column])
    return names, y, has_outlier


def _narrowed(
    structure: Structure, given: Mapping[str, BaseDistribution], fixed: Mapping[str, Any]
) -> tuple[SearchSpace, Domain]:
    """Return the space and domain for one trial, whose own distributions overrule any rule."""
    space, domain = structure.space, structure.domain
    axes, presence = list(domain.axes), dict(domain.presence)
    for index, name in enumerate(space.distributions):
        if name in given:
            presence.pop(index, None)
            if name not in fixed:
                axes[index] = axis_of(given[name])
    fixed_codes = {}
    for index, code in enumerate(space.codes(fixed)):
        is_removed = code == REMOVED_CHOICE and isinstance(axes[index], Categorical)
        if not math.isnan(code) and not is_removed:
            fixed_codes[index] = code
    space = replace(space, dependent=space.dependent - (given.keys() - fixed))
    return space, Domain(tuple(axes), presence, fixed_codes)
