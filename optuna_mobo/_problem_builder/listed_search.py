"""Choose the shortlist of the user's ``candidates`` that a search looks at."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from optuna_mobo._domain.listed import ListedDomain
from optuna_mobo._problem_builder.builder import ProblemBuilder
from optuna_mobo._study.history import History
from optuna_mobo._study.known_constraints import may_be_allowed
from optuna_mobo._study.search_space import Params
from optuna_mobo._study.shortlists import is_familiar, is_taken, shortlists
from optuna_mobo._tensors import Array, Rng


def within_rows(
    builder: ProblemBuilder,
    history: History,
    rows: Array,
    fixed: Params,
    rng: Rng,
    wanted: Params | None = None,
) -> History:
    """Return ``history`` narrowed to the first shortlist of ``rows`` that has a new, allowed point.

    If none has, it is the last. Each includes the rows that were tried, and the ``wanted`` one.
    """
    assert builder.candidates is not None
    for narrowed in shortlists(builder.candidates, history, rows, rng, wanted):
        if has_new_point(builder, narrowed, fixed):
            break
    return narrowed


def has_new_point(builder: ProblemBuilder, history: History, fixed: Params) -> bool:
    """Return whether an allowed point was found that is neither tried nor running."""
    return replace(builder.region(history, fixed), tried=KDTree(history.x)).has_untried_point()


def within_list(builder: ProblemBuilder, history: History) -> History:
    """Return ``history`` as it is inspected: narrowed to the builder's candidates, if any."""
    if builder.candidates is None:
        return history
    rows = np.flatnonzero(is_familiar(builder.candidates, history))
    history = within_rows(builder, history, rows, {}, np.random.default_rng(0))
    if isinstance(history.domain, ListedDomain) and _may_have_other_rows(builder, history):
        return replace(history, domain=replace(history.domain, has_other_rows=True))
    return history


def _may_have_other_rows(builder: ProblemBuilder, history: History) -> bool:
    """Return whether the list may hold allowed, untried rows that the models cannot place."""
    candidates, known = builder.candidates, builder.known_constraints
    if candidates is None or not builder.has_whole_list:
        return True
    rows = np.flatnonzero(~is_familiar(candidates, history) & ~is_taken(candidates, history.trials))
    return any(not known or may_be_allowed(known, candidates.params(int(row))) for row in rows)
