"""Give every branch of a conditional search space a minimum number of trials.

A model judges a branch by its first trials, but a family such as an SVM is poor until it is tuned.
"""

import numpy as np

from optuna_mobo._domain.axes import Categorical
from optuna_mobo._study.history import History

_BRANCH_PERIOD = 3  # one trial in this many may go to a neglected branch; by hand
_TRIALS_PER_PARAMETER = 4  # a branch's quota, for each parameter that it activates; by hand
_MAX_PARAMETERS_COUNTED = 3  # towards that quota; by hand


def neglected_branches(history: History, number: int) -> list[dict[int, float]]:
    """Return the branches that are below their quota of trials, the most neglected first.

    Each is a map from parameter index to the code that leads into the branch. The list is empty
    unless it is trial ``number``'s turn to explore one. A branch that has had no trial since the
    objective changed counts as untried, because its parameters may be different now.
    """
    domain = history.domain
    if number % _BRANCH_PERIOD or not history.structure.is_conditional:
        return []
    codes, present = history.codes, ~np.isnan(history.codes)
    branches = []
    for index, axis in enumerate(domain.axes):
        children = [child for child, rule in domain.presence.items() if index in rule.parents]
        rows = np.flatnonzero(present[:, index] & history.reachable)
        if not (isinstance(axis, Categorical) and children and len(rows)):
            continue
        ancestors = {parent: codes[rows[-1], parent] for parent in domain.ancestors(index)}
        ancestors = {parent: code for parent, code in ancestors.items() if not np.isnan(code)}
        for choice in axis.codes():
            in_branch = codes[:, index] == choice
            n_parameters = present[in_branch][:, children].any(axis=0).sum()
            quota = max(1, _TRIALS_PER_PARAMETER * min(n_parameters, _MAX_PARAMETERS_COUNTED))
            is_current = (in_branch & history.recent).any()
            n_trials = (in_branch & history.reachable).sum() if is_current else 0
            path = ancestors | {index: choice}
            if n_trials < quota and not path.keys() & domain.fixed.keys():
                branches.append((n_trials / quota, path))
    return [path for _, path in sorted(branches, key=lambda branch: branch[0])]
