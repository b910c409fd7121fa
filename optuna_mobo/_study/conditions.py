"""Learn which parameters are active when. Optuna never says: it only shows what was asked."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from optuna_mobo._space.axes import Axis, Categorical
from optuna_mobo._space.domain import Condition
from optuna_mobo._tensors import Array

Rule = tuple[Condition, ...]

_MAX_CONDITIONS = 3
_MIN_EVIDENCE = 3  # trials, before a float or the passing of time may explain an absence


def learn_rules(axes: Sequence[Axis], codes: Array) -> dict[int, Rule | None]:
    """Rules for ``Domain`` from finished trials' ``codes``, oldest first and NaN where unasked.

    A parameter without a rule counts as always active, which is the safe mistake.
    """
    rules: dict[int, Rule | None] = {}
    for child in np.flatnonzero(np.isnan(codes).any(0) & ~np.isnan(codes).all(0)).tolist():
        asked = ~np.isnan(codes[:, child])
        categories = [i for i in range(child) if isinstance(axes[i], Categorical)]
        discrete = [i for i in range(child) if math.isfinite(axes[i].size)]
        enough = min(asked.sum(), (~asked).sum()) >= _MIN_EVIDENCE
        changed_once = np.count_nonzero(np.diff(asked)) == 1
        if rule := _explain(axes, codes, asked, categories, _MAX_CONDITIONS):
            rules[child] = rule
        elif not (changed_once and asked[-1]):  # Otherwise it was added to the objective.
            rule = _explain(axes, codes, asked, discrete, 1 if changed_once else _MAX_CONDITIONS)
            if rule := rule or (enough and _explain(axes, codes, asked, range(child), 1)) or ():
                rules[child] = rule
            elif changed_once and enough:  # It was removed from the objective.
                rules[child] = None
    return rules


def _explain(
    axes: Sequence[Axis], codes: Array, asked: Array, parents: Sequence[int], most: int
) -> Rule:
    """Few conditions that hold wherever the child was asked, and together nowhere else."""
    rule: Rule = ()
    unexplained = codes[~asked]
    while len(unexplained) and len(rule) < most:
        options = list(_conditions(axes, codes[asked], unexplained, parents))
        if not options:
            break
        best = min(options, key=lambda condition: condition.holds(unexplained).sum())
        rule, unexplained = (*rule, best), unexplained[best.holds(unexplained)]
    return () if len(unexplained) else rule


def _conditions(
    axes: Sequence[Axis], present: Array, absent: Array, parents: Sequence[int]
) -> Iterator[Condition]:
    """For each parent, the loosest condition that rules out all the absences that it can."""
    for parent in parents:
        yes, no = present[:, parent], absent[~np.isnan(absent[:, parent]), parent]
        if np.isnan(yes).any():
            continue
        if isinstance(axes[parent], Categorical):
            yield Condition(parent, excluded=tuple(np.setdiff1d(no, yes)))
        else:
            below = no[no < yes.min()].max(initial=-np.inf)
            above = no[no > yes.max()].min(initial=np.inf)
            yield Condition(parent, (below + yes.min()) / 2, (above + yes.max()) / 2)
