"""Statistical instance-based pruning: stop querying trees once the vote is as good as decided.

Under a uniform Dirichlet prior on the trees' class probabilities, with ``a`` votes for the leader,
``b`` for a rival and ``r`` trees left, the leader gains BetaBinomial(r, a + 1, b + 1) more votes.
That is exact for two classes. With more, each rival is given a two-way contest for all the votes
left, and the rivals' chances are added up, which errs on the side of querying more trees.
"""

import numpy as np
from scipy.stats import betabinom

CONFIDENCE = 0.99


def upset_risk(tallies: np.ndarray, remaining: int) -> np.ndarray:
    """The chance that the leader is caught up with. ``tallies`` is (rows, classes)."""
    ranked = np.sort(tallies, axis=1)
    leader, rivals = ranked[:, -1:], ranked[:, :-1]
    base = int(leader.max()) + 1
    contests, which = np.unique(leader * base + rivals, return_inverse=True)
    a, b = np.divmod(contests[:, None], base)
    gained = np.arange(remaining + 1)
    caught = a + gained <= b + remaining - gained
    risk = np.sum(betabinom.pmf(gained, remaining, a + 1, b + 1), axis=1, where=caught)
    return risk[which].reshape(rivals.shape).sum(axis=1)


def share_skipped(votes: np.ndarray, n_classes: int) -> float:
    """The mean share of trees that pruning never queries. ``votes`` is (trees, rows)."""
    n_trees, n_rows = votes.shape
    tallies = np.zeros((n_rows, n_classes), dtype=int)
    undecided = np.arange(n_rows)
    queries = 0
    for queried, vote in enumerate(votes, start=1):
        queries += len(undecided)
        tallies[undecided, vote[undecided]] += 1
        undecided = undecided[upset_risk(tallies[undecided], n_trees - queried) > 1 - CONFIDENCE]
        if len(undecided) == 0:
            break
    return 1 - queries / votes.size
