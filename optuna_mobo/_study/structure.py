"""The structure of an objective: which parameters it suggests when, and within which bounds."""

import enum
import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from optuna.distributions import BaseDistribution, IntDistribution

from optuna_mobo._domain.axes import STEP_TOLERANCE, Axis, Categorical, Dependent, Numeric, Ordered
from optuna_mobo._domain.certainty import Bracket, Evidence, bracket
from optuna_mobo._domain.domain import Domain, on_grids
from optuna_mobo._domain.induction import Columns, Induced, induce
from optuna_mobo._domain.rules import Constant, Rule, Unknown
from optuna_mobo._study.parameter_table import ParameterTable
from optuna_mobo._study.search_space import SearchSpace, grid_of, numeric_axis
from optuna_mobo._tensors import Array

_MAX_FEW_VALUES = 16  # a number with no more values may have a branch for each; by hand


class Aspect(enum.IntEnum):
    LOW = 0  # The first three are also positions in a grid.
    HIGH = 1
    STEP = 2
    PRESENCE = 3


class Fact(NamedTuple):
    """One aspect of one parameter, which a rule decides."""

    parameter: int
    aspect: Aspect


Observations: TypeAlias = Mapping[Fact, tuple[Array, Array]]  # rows, and the fact's values there
RuleCache: TypeAlias = dict[Hashable, dict[Fact, Induced]]  # the last rules, keyed by their data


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
    def is_static(self) -> bool:
        """Whether the search space is static: no conditions, no varying bounds and no edits."""
        return not self.evidence and self.since == 0

    @property
    def is_conditional(self) -> bool:
        return any(fact.aspect == Aspect.PRESENCE for fact in self.evidence)

    def has_unknown_rule(self, parameter: int) -> bool:
        """Return whether no rule was found for the parameter's presence, a bound or its step."""
        rules = (e.rule for fact, e in self.evidence.items() if fact.parameter == parameter)
        return any(isinstance(rule, Unknown) for rule in rules)

    def is_certain(self, codes: Array) -> Array:
        """Return whether the objective would surely suggest just these parameters and values."""
        domain, absent = self.domain, np.isnan(codes)
        grids = domain.grids(codes)
        certain = (domain.is_active(codes) != absent) & on_grids(codes, grids)
        for index, axis in enumerate(domain.axes):  # An untried category may open a branch.
            if isinstance(axis, Categorical) and not isinstance(axis, Ordered):
                was_tried = np.isin(codes[:, index], self.tried[:, index])
                certain[:, index] &= absent[:, index] | was_tried
        bounds = {key: bound(codes) for key, bound in self._brackets.items()}
        for (index, aspect), evidence in self.evidence.items():
            lower, upper = bounds[id(evidence)]
            if aspect == Aspect.PRESENCE:
                certain[:, index] &= lower == upper
                continue
            is_integer = isinstance([*self.space.distributions.values()][index], IntDistribution)
            slack, finest_step = (STEP_TOLERANCE, 1) if is_integer else (0.0, 0)
            if aspect == Aspect.HIGH:
                holds = codes[:, index] <= lower + slack
            else:  # A coarse grid starts at its low bound, which must then be known exactly.
                exact = (aspect == Aspect.STEP) | (grids[:, index, Aspect.STEP] > finest_step)
                holds = np.where(exact, lower == upper, codes[:, index] >= upper - slack)
            certain[:, index] &= holds | absent[:, index]
        return certain.all(axis=1)

    def is_presence_certain(self, parameter: int, codes: Array) -> Array:
        """Return whether the trials determine if the parameter is suggested, given ``codes``."""
        if (evidence := self.evidence.get(Fact(parameter, Aspect.PRESENCE))) is None:
            return np.ones(len(codes), bool)
        return np.equal(*self._brackets[id(evidence)](codes))

    @cached_property
    def _brackets(self) -> dict[int, Bracket]:
        """The bounds on each rule's true value, by the ``id`` of its evidence."""
        distinct = {id(evidence): evidence for evidence in self.evidence.values()}
        return {key: bracket(evidence, self.columns) for key, evidence in distinct.items()}


def learn_structure(table: ParameterTable, cache: RuleCache) -> Structure:
    """Return the rules that explain the trials' parameters, and the domain that they define."""
    axes = list(table.space.axes)
    category = np.array([isinstance(axis, Categorical) for axis in axes], bool)
    observed = _observed_facts(table)
    hulls = [axis if category[i] else _hull(table, i) for i, axis in enumerate(axes)]
    few_valued = np.array([hull.size <= _MAX_FEW_VALUES for hull in hulls], bool)
    columns = Columns(category, category | few_valued)
    induced = _rules(table, observed, columns, cache)

    reshaped = np.flatnonzero((table.present & np.isnan(table.grids[..., Aspect.LOW])).any(axis=1))
    since = max([0, *(reshaped + 1).tolist(), *(learned.since for learned in induced.values())])
    evidence: dict[Fact, Evidence] = {}
    for learned in {id(learned): learned for learned in induced.values()}.values():
        if type(learned.rule) is not Constant:  # A branch's parameters share their evidence.
            facts = [fact for fact, other in induced.items() if other is learned]
            rows, values = observed[facts[0]]
            codes = _without(table.codes[rows], {fact.parameter for fact in facts})
            shared = Evidence(learned.rule, codes[rows >= since], values[rows >= since])
            evidence |= dict.fromkeys(facts, shared)

    presence, edited, dependent = {}, {}, set()
    names = list(table.space.distributions)
    for (index, aspect), learned in induced.items():
        if aspect == Aspect.PRESENCE:
            presence[index] = learned.rule
            if learned.since:
                edited[names[index]] = learned.since
        elif Fact(index, aspect) in evidence and not category[index]:
            dependent.add(names[index])
    for index, latest in enumerate(table.space.distributions.values()):
        if isinstance(hull := hulls[index], Numeric):
            rules = {aspect: learned for (i, aspect), learned in induced.items() if i == index}
            axes[index] = _axis(latest, hull, rules)
    space = replace(table.space, dependent=frozenset(dependent))
    domain = Domain(tuple(axes), presence)
    return Structure(space, domain, columns, evidence, table.codes, since, edited)


def _rows_to_learn_from(present: Array, n_latest: int, n_per_branch: int) -> Array:
    """Return the ``n_latest`` rows, and the latest ``n_per_branch`` with each set of parameters."""
    rows = np.arange(len(present))[::-1]
    kept = [rows[:n_latest]]
    if len(rows) > n_latest and not present.all():
        branches = np.unique(present[rows], axis=0, return_inverse=True)[1].ravel()
        kept += [rows[branches == branch][:n_per_branch] for branch in range(branches.max() + 1)]
    return np.unique(np.concatenate(kept))


def _observed_facts(table: ParameterTable) -> Observations:
    """Return, for each fact that varies, the rows that show it and its values there."""
    kept = _rows_to_learn_from(table.present, n_latest=256, n_per_branch=16)
    presence = np.where(table.present | table.suggested_all[:, None], table.present, np.nan)
    values = np.concatenate([table.grids[kept], presence[kept, :, None]], axis=-1)
    varies = np.fmin.reduce(values, initial=np.nan) < np.fmax.reduce(values, initial=np.nan)
    facts = {}
    for index, aspect in np.argwhere(varies).tolist():
        known = ~np.isnan(values[:, index, aspect])
        facts[Fact(index, Aspect(aspect))] = kept[known], values[known, index, aspect]
    return facts


def _rules(
    table: ParameterTable, observed: Observations, columns: Columns, cache: RuleCache
) -> dict[Fact, Induced]:
    """Return a rule for each observed fact, from the cache if possible.

    Learning is slow. So rules are learned from the trials that have ended, and cached. Running
    trials are included only if they contradict those rules.
    """
    ended = {f: (r[table.ended[r]], v[table.ended[r]]) for f, (r, v) in observed.items()}
    ended = {fact: (rows, values) for fact, (rows, values) in ended.items() if len(set(values)) > 1}
    parts = table.codes[table.ended], *columns, *itertools.chain(*ended.values())
    key = *ended, *(part.tobytes() for part in parts)
    if (induced := cache.get(key)) is None:
        cache.clear()
        induced = cache[key] = _induce_all(table, ended, columns)
    for fact, (rows, values) in observed.items():
        running = ~table.ended[rows]
        codes = table.codes[rows[running]]
        if fact not in induced or not _holds(induced[fact].rule, codes, values[running]):
            return _induce_all(table, observed, columns)
    return induced


def _holds(rule: Rule, codes: Array, values: Array) -> bool:
    """Return whether the rule gives ``values`` at ``codes``, up to rounding."""
    is_untestable = len(values) == 0 or isinstance(rule, Unknown)
    return is_untestable or np.allclose(rule(codes), values, rtol=1e-9, atol=0)


def _induce_all(
    table: ParameterTable, observed: Observations, columns: Columns
) -> dict[Fact, Induced]:
    """Return a rule for each fact, such that no parameter depends on itself.

    Rules are accepted shortest first. One that would close a cycle is learned again, without the
    parameter's descendants.
    """

    def learn(fact: Fact, excluded: set[int]) -> Induced:
        rows, values = observed[fact]
        learned = induce(_without(table.codes[rows], excluded), values, rows, columns)
        return learned or Induced(_widest_guess(fact.aspect, values, n_latest=20), np.inf)

    induced: dict[Fact, Induced] = {}
    by_data: dict[tuple[bytes, bytes], Induced | None] = {}  # A branch's parameters share a rule.
    for fact, (rows, values) in observed.items():
        learned = by_data.get(key := (rows.tobytes(), values.tobytes()))
        if learned is None or fact.parameter in learned.rule.parents:
            learned = learn(fact, {fact.parameter})
        induced[fact] = learned
        by_data[key] = None if isinstance(learned.rule, Unknown) else learned
    induced |= _edits(observed, induced, columns)
    descendants = np.eye(table.codes.shape[1], dtype=bool)  # [i, j]: j is i or depends on it
    for fact in sorted(induced, key=lambda fact: induced[fact].length):
        family = descendants[fact.parameter].copy()
        if family[list(induced[fact].rule.parents)].any():
            induced[fact] = learn(fact, set(np.flatnonzero(family).tolist()))
        descendants[descendants[:, list(induced[fact].rule.parents)].any(axis=1)] |= family
    return induced


def _widest_guess(aspect: Aspect, values: Array, n_latest: int) -> Unknown:
    """Return the most permissive recent value: that mistake shows when the objective next runs."""
    widest = np.max if aspect == Aspect.HIGH else np.min
    return Unknown(1.0 if aspect == Aspect.PRESENCE else float(widest(values[-n_latest:])))


def _edits(
    observed: Observations, induced: Mapping[Fact, Induced], columns: Columns
) -> dict[Fact, Induced]:
    """Return constant rules for the facts that changed once and for good, as after an edit.

    Some parameter may explain such a change too, because a search moves on, and late trials often
    differ from all early ones. That is taken for a coincidence, unless the parameter decides other
    facts as well. For presence this is the safe mistake: a point then has a parameter too many, and
    not one too few. For bounds it would outdate the earlier trials, so an explanation by parameters
    with few values is accepted.
    """
    edits = {}
    for fact, (rows, values) in observed.items():
        parents = list(induced[fact].rule.parents)
        if fact.aspect != Aspect.PRESENCE and parents and columns.few_valued[parents].all():
            continue
        if (at := _only_change(values, min_before=5, min_after=3)) is not None:
            edits[fact] = Induced(Constant(float(values[at])), induced[fact].length, int(rows[at]))
    deciding = {parent for f in induced.keys() - edits for parent in induced[f].rule.parents}
    return {f: edit for f, edit in edits.items() if deciding.isdisjoint(induced[f].rule.parents)}


def _only_change(values: Array, min_before: int, min_after: int) -> int | None:
    """Return where the values change, if they do so once and with enough values on either side."""
    changes = (np.flatnonzero(values[1:] != values[:-1]) + 1).tolist()
    is_clear = len(changes) == 1 and min_before <= changes[0] <= len(values) - min_after
    return changes[0] if is_clear else None


def _without(codes: Array, columns: set[int]) -> Array:
    """Return ``codes`` with NaN in these columns."""
    return np.where(np.isin(np.arange(codes.shape[1]), list(columns)), np.nan, codes)


def _hull(table: ParameterTable, index: int) -> Numeric:
    """Return the axis that spans all the bounds that a number has had."""
    latest: Any = list(table.space.distributions.values())[index]
    low = np.fmin.reduce(table.grids[:, index, Aspect.LOW], initial=latest.low)
    high = np.fmax.reduce(table.grids[:, index, Aspect.HIGH], initial=latest.high)
    if (low, high) == (latest.low, latest.high):
        return numeric_axis(latest)
    step = 1.0 if isinstance(latest, IntDistribution) else None
    return Numeric(float(low), float(high), step, latest.log)


def _axis(latest: BaseDistribution, hull: Numeric, induced: Mapping[Aspect, Induced]) -> Axis:
    """Return a number's axis: a plain one if its grid is constant, or else a dependent one.

    A parameter that was added or removed gets a column that flags where it is inactive, since those
    trials used some value that is not on record.
    """
    was_edited = Aspect.PRESENCE in induced and induced[Aspect.PRESENCE].since > 0
    low, high, step = (
        induced[aspect].rule if aspect in induced else Constant(float(value))
        for aspect, value in zip(Aspect, grid_of(latest), strict=False)
    )
    has_collapsed = latest.single() and hull.high > hull.low
    if all(type(rule) is Constant for rule in (low, high, step)) and not has_collapsed:
        return replace(numeric_axis(latest), has_inactive_flag=was_edited)
    hull = replace(hull, step=1.0 if isinstance(latest, IntDistribution) else None)
    return Dependent(hull, low, high, None if step == Constant(0.0) else step, was_edited)
