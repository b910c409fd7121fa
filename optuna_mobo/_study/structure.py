"""The shape of an objective: which parameters it asks for when, and within which bounds."""

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from optuna.distributions import BaseDistribution, IntDistribution

from optuna_mobo._domain.axes import Axis, Categorical, Dependent, Numeric, Ordered
from optuna_mobo._domain.certainty import Bracket, Evidence, bracket
from optuna_mobo._domain.domain import Domain, on_grids
from optuna_mobo._domain.induction import Columns, Induced, induce
from optuna_mobo._domain.rules import Constant, Rule, Unknown
from optuna_mobo._study.parameter_table import ParameterTable
from optuna_mobo._study.search_space import SearchSpace, grid_of, numeric_axis
from optuna_mobo._tensors import Array

LOW, HIGH, STEP, PRESENCE = range(4)
_FEW_VALUES = 16
_RECENT, _OF_EACH_KIND = 256, 16  # rows that rules are learned from
_GUESS_FROM = 20  # latest bounds
_BEFORE_EDIT, _AFTER_EDIT = 5, 3  # trials


class Fact(NamedTuple):
    """Something about one parameter that a rule decides."""

    parameter: int
    aspect: int


Observations: TypeAlias = Mapping[Fact, tuple[Array, Array]]  # rows, and the fact's values there
Memory: TypeAlias = dict[Hashable, dict[Fact, Induced]]  # the last rules, by what they rest on


@dataclass(frozen=True)
class Structure:
    space: SearchSpace
    domain: Domain
    columns: Columns
    evidence: dict[Fact, Evidence]  # for the facts that differ from point to point
    tried: Array  # (rows, parameters), the codes of every trial
    since: int  # the first row that surely ran the objective as it is now
    edited: dict[str, int]  # parameters that seem to have been added or removed, and from which row

    @property
    def is_tidy(self) -> bool:
        return not self.evidence and self.since == 0

    @property
    def is_conditional(self) -> bool:
        return any(fact.aspect == PRESENCE for fact in self.evidence)

    def is_puzzling(self, parameter: int) -> bool:
        rules = (e.rule for fact, e in self.evidence.items() if fact.parameter == parameter)
        return any(isinstance(rule, Unknown) for rule in rules)

    def is_certain(self, codes: Array) -> Array:
        """Whether the objective would surely ask for just these parameters, and allow them."""
        domain, present = self.domain, ~np.isnan(codes)
        grids = domain.grids(codes)
        sure = (domain.is_active(codes) == present) & on_grids(codes, grids)
        for index, axis in enumerate(domain.axes):  # An untried category may open a branch.
            if isinstance(axis, Categorical) and not isinstance(axis, Ordered):
                sure[:, index] &= ~present[:, index] | np.isin(
                    codes[:, index], self.tried[:, index]
                )
        bounds = {key: each(codes) for key, each in self._brackets.items()}
        for (index, aspect), evidence in self.evidence.items():
            least, most = bounds[id(evidence)]
            if aspect == PRESENCE:
                sure[:, index] &= least == most
                continue
            code, step = codes[:, index], grids[:, index, STEP]
            whole = isinstance(self.space.distributions[self.name(index)], IntDistribution)
            slack = 1e-6 * whole
            holds = code <= least + slack if aspect == HIGH else code >= most - slack
            if aspect != HIGH:  # A coarse grid starts at its low bound.
                exact = (aspect == STEP) | (step > whole)
                holds = np.where(exact, least == most, holds)
            sure[:, index] &= holds | ~present[:, index]
        return sure.all(axis=1)

    @cached_property
    def _brackets(self) -> dict[int, Bracket]:
        distinct = {id(evidence): evidence for evidence in self.evidence.values()}
        return {key: bracket(evidence, self.columns) for key, evidence in distinct.items()}

    def name(self, parameter: int) -> str:
        return list(self.space.distributions)[parameter]


def learn_structure(asked: ParameterTable, memory: Memory) -> Structure:
    axes = list(asked.space.axes)
    category = np.array([isinstance(axis, Categorical) for axis in axes], bool)
    observed = _observed_facts(asked)
    hulls = [_hull(asked, i) if not category[i] else axes[i] for i in range(len(axes))]
    columns = Columns(category, category | np.array([h.size <= _FEW_VALUES for h in hulls], bool))
    induced = _rules(asked, observed, columns, memory)

    reshaped = np.flatnonzero((asked.present & np.isnan(asked.grids[..., LOW])).any(axis=1))
    since = max([0, *(reshaped + 1).tolist(), *(found.since for found in induced.values())])
    evidence: dict[Fact, Evidence] = {}
    for found in {id(found): found for found in induced.values()}.values():
        if type(found.rule) is not Constant:  # The parameters of one branch share their evidence.
            facts = [fact for fact, own in induced.items() if own is found]
            rows, values = observed[facts[0]]
            codes = _without(asked.codes[rows], {fact.parameter for fact in facts})
            shared = Evidence(found.rule, codes[rows >= since], values[rows >= since])
            evidence |= dict.fromkeys(facts, shared)

    presence = {
        index: found.rule for (index, aspect), found in induced.items() if aspect == PRESENCE
    }
    loose = set()
    for index, (name, latest) in enumerate(asked.space.distributions.items()):
        if isinstance(hull := hulls[index], Numeric):
            own = {fact.aspect: found for fact, found in induced.items() if fact.parameter == index}
            axes[index] = _axis(latest, hull, own)
            if any(Fact(index, aspect) in evidence for aspect in (LOW, HIGH, STEP)):
                loose.add(name)
    space = replace(asked.space, loose=frozenset(loose))
    names, domain = list(space.distributions), Domain(tuple(axes), presence)
    edited = {
        names[i]: f.since for (i, aspect), f in induced.items() if aspect == PRESENCE and f.since
    }
    return Structure(space, domain, columns, evidence, asked.codes, since, edited)


def _observed_facts(asked: ParameterTable) -> Observations:
    """The rows that bear on each fact, and its values there, unless those are all the same."""
    kept = np.arange(len(asked.codes))[::-1]
    if len(kept) > _RECENT and not asked.present.all():
        kinds = np.unique(asked.present[kept], axis=0, return_inverse=True)[1].ravel()
        rare = [kept[kinds == kind][:_OF_EACH_KIND] for kind in range(kinds.max() + 1)]
        kept = np.concatenate([kept[:_RECENT], *rare])
    else:
        kept = kept[:_RECENT]
    kept = np.unique(kept)

    shown = np.where(asked.present | asked.whole[:, None], asked.present, np.nan)
    table = np.concatenate([asked.grids[kept], shown[kept, :, None]], axis=-1)
    varies = np.fmin.reduce(table, initial=np.nan) < np.fmax.reduce(table, initial=np.nan)
    facts = {}
    for index, aspect in np.argwhere(varies).tolist():
        known = ~np.isnan(table[:, index, aspect])
        facts[Fact(index, aspect)] = kept[known], table[known, index, aspect]
    return facts


def _rules(
    asked: ParameterTable, observed: Observations, columns: Columns, memory: Memory
) -> dict[Fact, Induced]:
    """Learning is slow. So it goes by the trials that have ended, once for all who read them, and
    takes in the running ones only if they show something new."""
    ended = {f: (r[asked.ended[r]], v[asked.ended[r]]) for f, (r, v) in observed.items()}
    ended = {fact: (rows, values) for fact, (rows, values) in ended.items() if len(set(values)) > 1}
    parts = asked.codes[asked.ended], *columns, *itertools.chain(*ended.values())
    key = *ended, *(part.tobytes() for part in parts)
    if (induced := memory.get(key)) is None:
        memory.clear()
        induced = memory[key] = _induce_all(asked, ended, columns)
    for fact, (rows, values) in observed.items():
        running = ~asked.ended[rows]
        if fact not in induced or not _holds(
            induced[fact], asked.codes[rows[running]], values[running]
        ):
            return _induce_all(asked, observed, columns)
    return induced


def _holds(found: Induced, codes: Array, values: Array) -> bool:
    if len(values) == 0 or isinstance(found.rule, Unknown):
        return True
    return bool((np.abs(found.rule(codes) - values) <= 1e-9 * np.abs(values)).all())


def _induce_all(
    asked: ParameterTable, observed: Observations, columns: Columns
) -> dict[Fact, Induced]:
    """A rule for each fact. The simplest come first, and later ones may not close a cycle."""

    def learn(fact: Fact, banned: set[int]) -> Induced:
        rows, values = observed[fact]
        if found := induce(_without(asked.codes[rows], banned), values, rows, columns):
            return found
        # The safe mistake is to allow too much: that is noticed when the objective asks.
        widest = np.max if fact.aspect in (HIGH, PRESENCE) else np.min
        guess = 1.0 if fact.aspect == PRESENCE else float(widest(values[-_GUESS_FROM:]))
        return Induced(Unknown(guess), np.inf)

    induced: dict[Fact, Induced] = {}
    alike: dict[tuple[bytes, bytes], Induced] = {}  # The parameters of one branch share their rule.
    for fact, (rows, values) in observed.items():
        found = alike.get(key := (rows.tobytes(), values.tobytes()))
        if found is None or isinstance(found.rule, Unknown) or fact.parameter in found.rule.parents:
            found = learn(fact, {fact.parameter})
        induced[fact] = alike[key] = found
    induced |= _edits(observed, induced, columns)
    below = np.eye(asked.codes.shape[1], dtype=bool)  # [i, j]: j is i, or depends on it
    for fact in sorted(induced, key=lambda fact: induced[fact].length):
        family = below[fact.parameter].copy()
        if family[list(induced[fact].rule.parents)].any():
            induced[fact] = learn(fact, set(np.flatnonzero(family).tolist()))
        below[below[:, list(induced[fact].rule.parents)].any(axis=1)] |= family
    return induced


def _edits(
    observed: Observations, induced: Mapping[Fact, Induced], columns: Columns
) -> dict[Fact, Induced]:
    """Facts that changed once and for good, though some parameter could explain that too.

    A search moves on, so late trials often differ from all early ones in some parameter. That is
    taken for a coincidence unless the parameter decides other facts as well. For presence it is the
    safe mistake: a point then has a parameter too many, and not one too few. For bounds it would
    disown the earlier trials, so a choice among few values that explains them is believed.
    """
    edits = {}
    for fact, (rows, values) in observed.items():
        parents = list(induced[fact].rule.parents)
        if fact.aspect != PRESENCE and parents and columns.few_valued[parents].all():
            continue
        (changes,) = np.nonzero(values[1:] != values[:-1])
        if len(changes) == 1 and _BEFORE_EDIT <= (at := changes[0] + 1) <= len(rows) - _AFTER_EDIT:
            edits[fact] = Induced(Constant(float(values[at])), induced[fact].length, int(rows[at]))
    deciding = {parent for f in induced.keys() - edits for parent in induced[f].rule.parents}
    return {f: edit for f, edit in edits.items() if deciding.isdisjoint(induced[f].rule.parents)}


def _without(codes: Array, columns: set[int]) -> Array:
    return np.where(np.isin(np.arange(codes.shape[1]), list(columns)), np.nan, codes)


def _hull(asked: ParameterTable, index: int) -> Numeric:
    """The axis that spans all of a number's bounds."""
    latest: Any = list(asked.space.distributions.values())[index]
    low = np.fmin.reduce(asked.grids[:, index, LOW], initial=latest.low)
    high = np.fmax.reduce(asked.grids[:, index, HIGH], initial=latest.high)
    if (low, high) == (latest.low, latest.high):
        return numeric_axis(latest)
    return Numeric(
        float(low), float(high), 1.0 if isinstance(latest, IntDistribution) else None, latest.log
    )


def _axis(latest: BaseDistribution, hull: Numeric, induced: Mapping[int, Induced]) -> Axis:
    # Trials from before a parameter was added or removed used some value that is not on record.
    flagged = PRESENCE in induced and induced[PRESENCE].since > 0
    low, high, step = (
        induced[aspect].rule if aspect in induced else Constant(float(value))
        for aspect, value in enumerate(grid_of(latest))
    )
    if all(type(rule) is Constant for rule in (low, high, step)) and not (
        latest.single() and hull.high > hull.low
    ):
        return replace(numeric_axis(latest), flagged=flagged)
    stepped: Rule | None = None if step == Constant(0.0) else step
    whole = 1.0 if isinstance(latest, IntDistribution) else None
    return Dependent(replace(hull, step=whole), low, high, stepped, flagged)
