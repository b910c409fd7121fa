"""Give every branch of a conditional space a fair try.

A model judges a branch by its first trials, but a family such as an SVM is poor until it is tuned.
"""

import numpy as np

from optuna_mobo._domain.axes import Categorical
from optuna_mobo._study.history import History

_EVERY = 3  # trials, of which one may go to a neglected branch
_TRIES_PER_PARAMETER, _MAX_OWN = 4, 3


def neglected_branches(history: History, number: int) -> list[dict[int, float]]:
    """The codes that lead trial ``number`` into each branch that is owed tries, most owed first."""
    domain = history.domain
    if number % _EVERY or not history.structure.is_conditional:
        return []
    codes, present = history.codes, ~np.isnan(history.codes)
    offers = []
    for index, axis in enumerate(domain.axes):
        children = [child for child, rule in domain.presence.items() if index in rule.parents]
        rows = np.flatnonzero(present[:, index] & history.reachable)
        if not (isinstance(axis, Categorical) and children and len(rows)):
            continue
        way_in = {parent: codes[rows[-1], parent] for parent in domain.ancestors(index)}
        way_in = {parent: code for parent, code in way_in.items() if not np.isnan(code)}
        for choice in axis.codes():
            inside = codes[:, index] == choice
            n_own = present[inside][:, children].any(axis=0).sum()
            # A trial from before the objective changed does not show what the branch holds now.
            tries = (inside & history.reachable).sum() * (inside & history.recent).any()
            path = way_in | {index: choice}
            if not path.keys() & domain.fixed.keys():
                offers.append((tries / max(1, _TRIES_PER_PARAMETER * min(n_own, _MAX_OWN)), path))
    return [path for share, path in sorted(offers, key=lambda offer: offer[0]) if share < 1]
