"""Statistical instance-based pruning: stop querying trees once the vote is as good as decided.

Under a uniform Dirichlet prior on the trees' class probabilities, with ``a`` votes for the leader,
``b`` for another class and ``r`` trees left, the leader gains BetaBinomial(r, a + 1, b + 1) votes.
That is exact for two classes. With more, the leader is compared with each other class as if the two
shared all the remaining votes. The probabilities are summed, which errs towards querying more.
"""

import numpy as np
from scipy.stats import betabinom


def probability_of_losing_lead(tallies: np.ndarray, remaining: int) -> np.ndarray:
    """Return each row's probability that another class ties with the leader or overtakes it.

    ``tallies`` is ``(rows, classes)``, and ``remaining`` trees have yet to vote.
    """
    ranked = np.sort(tallies, axis=1)
    leader, others = ranked[:, -1:], ranked[:, :-1]
    # Many rows have the same pair of tallies, so each distinct pair is computed once.
    base = int(leader.max()) + 1
    pairs, pair_index = np.unique(leader * base + others, return_inverse=True)
    a, b = np.divmod(pairs[:, None], base)
    gained = np.arange(remaining + 1)
    loses_lead = a + gained <= b + remaining - gained
    probability = np.sum(betabinom.pmf(gained, remaining, a + 1, b + 1), axis=1, where=loses_lead)
    return probability[pair_index].reshape(others.shape).sum(axis=1)


def share_skipped(votes: np.ndarray, n_classes: int, confidence: float = 0.99) -> float:
    """Return the mean share of trees that pruning skips. ``votes`` is ``(trees, rows)``.

    A row's vote stops once its leader wins with probability ``confidence``.
    """
    n_trees, n_rows = votes.shape
    tallies = np.zeros((n_rows, n_classes), dtype=int)
    undecided = np.arange(n_rows)
    n_queries = 0
    for n_queried, vote in enumerate(votes, start=1):
        n_queries += len(undecided)
        tallies[undecided, vote[undecided]] += 1
        risk = probability_of_losing_lead(tallies[undecided], n_trees - n_queried)
        undecided = undecided[risk > 1 - confidence]
        if len(undecided) == 0:
            break
    return 1 - n_queries / votes.size
