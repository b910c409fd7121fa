"""Narrow a history's domain to rows of the user's ``candidates``.

The models can only place a row whose parameters and values the trials have shown to exist. Such a
row is *familiar*. A *shortlist* is the part of the familiar rows that one search looks at: all of
them, unless there are very many.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import moocore
import numpy as np
from optuna.trial import FrozenTrial, TrialState

from optuna_mobo._domain.axes import Categorical
from optuna_mobo._domain.listed import ListedDomain, fixed_axis
from optuna_mobo._study import records
from optuna_mobo._study.candidates import CandidateList
from optuna_mobo._study.history import History
from optuna_mobo._study.list_column import EMPTY, is_within
from optuna_mobo._study.search_space import Params
from optuna_mobo._study.values import least_infeasible
from optuna_mobo._tensors import Array, Rng

_SHORTLIST_SIZE = 8192  # random rows, few enough to find the nearest by brute force; by hand


def _listed_indices(candidates: CandidateList, history: History) -> dict[str, int]:
    names = enumerate(history.space.distributions)
    return {name: index for index, name in names if name in candidates.columns}


def _codes(candidates: CandidateList, history: History, rows: Array) -> Array:
    """Return the rows' codes ``(rows, parameters)``, with NaN where a row has no valid value."""
    codes = np.full((len(rows), len(history.space.distributions)), np.nan)
    for name, index in _listed_indices(candidates, history).items():
        column = candidates.columns[name]
        codes[:, index] = column.codes(history.space.distributions[name])[column.levels[rows]]
    return np.where(np.isinf(codes), np.nan, codes)


def is_familiar(candidates: CandidateList, history: History) -> Array:
    """Return a mask of the rows whose every filled cell is a value that a trial could have had.

    Bounds that depend on other parameters are only guessed, so they exclude nothing.
    """
    space, indices = history.space, _listed_indices(candidates, history)
    familiar = np.ones(candidates.n_rows, bool)
    for name, column in candidates.columns.items():
        if name not in indices:
            constant = column.level_of(space.constants[name]) if name in space.constants else None
            familiar &= np.isin(column.levels, [EMPTY] if constant is None else [EMPTY, constant])
            continue
        codes = column.codes(distribution := space.distributions[name])
        has_known_bounds = name not in history.structure.space.dependent
        is_valid = is_within(codes, distribution) if has_known_bounds else ~np.isinf(codes)
        if is_valid.all():
            continue
        rows = np.flatnonzero(~is_valid[column.levels])
        if rule := history.domain.presence.get(indices[name]):  # An unused cell may hold anything.
            rows = rows[rule(_codes(candidates, history, rows)) > 0]
        familiar[rows] = False
    return familiar & ~_doubts_a_rule(candidates, history)


def _doubts_a_rule(candidates: CandidateList, history: History) -> Array:
    """Return a mask of the rows with a filled cell that is only guessed to be unused."""
    domain, indices = history.domain, _listed_indices(candidates, history)
    doubts, listed = np.zeros(candidates.n_rows, bool), set(indices.values())
    decided = {n: i for n, i in indices.items() if i in domain.presence}
    decided = {n: i for n, i in decided.items() if domain.ancestors(i) <= listed}
    codes = _codes(candidates, history, np.arange(candidates.n_rows if decided else 0))
    for name, index in decided.items():
        is_filled = candidates.columns[name].levels != EMPTY
        rows = np.flatnonzero(is_filled & (domain.presence[index](codes) == 0))
        doubts[rows] |= ~history.structure.is_presence_certain(index, codes[rows])
    return doubts


def setting_of(trial: FrozenTrial) -> Params:
    """Return the values that the trial has, and those that it was given and has yet to ask for."""
    if trial.state == TrialState.COMPLETE:
        return trial.params
    row = records.read_row(trial)
    return (row.params if row else {}) | records.read_enqueued(trial) | trial.params


def is_taken(candidates: CandidateList, trials: Sequence[FrozenTrial]) -> Array:
    """Return a mask of the rows that one of ``trials`` has run or is running."""
    taken = np.zeros(candidates.n_rows, bool)
    for trial in trials:
        if trial.state != TrialState.WAITING and (setting := setting_of(trial)):
            taken[candidates.equal_to(setting)] = True
    return taken


def shortlists(
    candidates: CandidateList, history: History, rows: Array, rng: Rng, wanted: Params | None = None
) -> Iterator[History]:
    """Yield ``history`` narrowed to each shortlist of ``rows``, until all rows have been in one.

    Each has the rows that were tried, and the ``wanted`` one. Trials that are not on the list
    still inform the models, but are not part of the front. If there are no ``rows``, the only
    history yielded keeps its domain.
    """
    found = [candidates.find(trial.params) for trial in history.trials]
    is_listed = np.array([row is not None for row in found], bool)
    history = replace(history, reachable=history.reachable & is_listed)
    if len(rows) == 0:
        yield history
        return
    tried = np.array([row for row in found if row is not None], int)
    history = _with_exact_cells(candidates, history, is_listed, tried)
    if len(rows) <= _SHORTLIST_SIZE:
        yield _narrowed(candidates, history, rows)
        return
    always = [tried, candidates.agreeing(wanted)[:1] if wanted else tried[:0]]
    kept = rows[np.isin(rows, np.concatenate(always))]
    kept = np.union1d(kept, _near_the_front(candidates, history, rows, rng))
    shuffled = rng.permutation(rows)
    for start in range(0, len(rows), _SHORTLIST_SIZE):
        shortlist = np.union1d(kept, shuffled[start : start + _SHORTLIST_SIZE])
        yield _narrowed(candidates, history, shortlist)


def _with_exact_cells(
    candidates: CandidateList, history: History, is_listed: Array, rows: Array
) -> History:
    """Return ``history`` with listed trials exactly on their rows, whatever rounding moved them."""
    codes = history.codes.copy()
    exact, actual = _codes(candidates, history, rows), codes[is_listed]
    codes[is_listed] = np.where(np.isclose(exact, actual), exact, actual)
    return replace(history, codes=codes, x=history.domain.encode(codes))


def _narrowed(candidates: CandidateList, history: History, rows: Array) -> History:
    domain, space, indices = history.domain, history.space, _listed_indices(candidates, history)
    codes = _codes(candidates, history, rows)
    for index in domain.fixed.keys() & indices.values():  # A queued value need not be listed.
        codes[:, index] = domain.fixed[index]
    listed = ListedDomain(
        domain.axes,
        domain.presence,
        domain.fixed,
        listed=tuple(indices.values()),
        codes=codes,
        row_numbers=rows,
    )
    # Like dependent numbers, listed ones keep their exact values when they are decoded.
    numbers = {name for name, i in indices.items() if not isinstance(domain.axes[i], Categorical)}
    space = replace(space, dependent=space.dependent | numbers)
    return replace(history, domain=listed, space=space)


def _near_the_front(
    candidates: CandidateList, history: History, rows: Array, rng: Rng, n_anchors: int = 8
) -> Array:
    """Return half a shortlist of ``rows``: the nearest to ``n_anchors`` random trials of the front.

    The rows are never encoded, which for a million of them could take gigabytes.
    """
    k = history.n_objectives
    best = least_infeasible(np.where(history.reachable[:, None], history.y, np.nan), k)
    if len(best) == 0:
        return rows[:0]
    front = best[moocore.is_nondominated(history.y[best, :k])]
    anchors = history.codes[rng.permutation(front)[:n_anchors]]
    squared_distances = np.zeros((len(anchors), len(rows)), np.float32)
    for name, index in _listed_indices(candidates, history).items():
        column, axis = candidates.columns[name], fixed_axis(history.domain.axes[index])
        codes = column.codes(history.space.distributions[name])
        codes[np.isinf(codes)] = np.nan
        at, levels = anchors[:, index], column.levels[rows]
        if type(axis) is Categorical:
            cells = codes.astype(np.float32)[levels]
            squared_distances += cells != at[:, None].astype(np.float32)
        else:
            positions = axis.encode(codes)[:, 0].astype(np.float32)[levels]
            for total, position in zip(squared_distances, axis.encode(at)[:, 0], strict=True):
                total += (positions - np.float32(position)) ** 2
    n_each, nearest = _SHORTLIST_SIZE // (2 * n_anchors), []
    for total in squared_distances:
        near = np.flatnonzero(total <= np.partition(total, n_each)[n_each])
        nearest.append(near[total[near].argsort(kind="stable")[:n_each]])
    return rows[np.concatenate(nearest)]


def recorded_candidates(trials: Sequence[FrozenTrial]) -> CandidateList | None:
    """Return the rows known to be on the list that the study last ran with, if it ran with one.

    This is for a process that has the storage and not the sampler. It knows only the rows that
    trials were given.
    """
    if (last := records.read_last_row(trials)) is None:
        return None
    unlisted, settings = set(last.unlisted), []
    for trial in trials[: last.n_trials]:
        row = records.read_row(trial)
        is_whole = trial.state == TrialState.COMPLETE or (row and row.params)
        if is_whole and trial.number not in unlisted:
            settings.append(setting_of(trial))
    return CandidateList.of(settings, last.columns)
