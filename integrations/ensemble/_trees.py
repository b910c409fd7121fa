"""A voting ensemble with three sources of diversity (PESMO, appendix B)."""

from typing import Any, Self

import numpy as np
import sklearn
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.validation import check_is_fitted, validate_data

# Keeps every probability above zero, and small ones in their order.
_PROBABILITY_SMOOTHING = 0.005  # a guess


class TreeEnsemble(ClassifierMixin, BaseEstimator):
    """Decision trees that vote.

    Each tree sees a share ``subsample`` of the rows, drawn without replacement, with a share
    ``class_switching`` of their labels changed to another class, and picks each split among
    ``max_features`` random columns.

    The classes' order breaks ties and decides what a label is switched to. It is that of the
    labels in ``class_order``, or else sorted, as ``classes_`` always is.

    With ``voting="hard"`` each tree has one vote. With "soft" the trees' probabilities are
    averaged, and the switching is undone. "balanced" then divides them by the classes' shares.
    """

    class_order: list[Any] | None = None  # Older pickles lack these.
    voting: str = "hard"

    def __init__(
        self,
        n_trees: int = 100,
        max_features: int | None = None,
        min_samples_split: int = 2,
        subsample: float = 1.0,
        class_switching: float = 0.0,
        random_state: int | None = None,
        class_order: list[Any] | None = None,
        voting: str = "hard",
    ) -> None:
        self.n_trees = n_trees
        self.max_features = max_features
        self.min_samples_split = min_samples_split
        self.subsample = subsample
        self.class_switching = class_switching
        self.random_state = random_state
        self.class_order = class_order
        self.voting = voting

    def fit(self, X: Any, y: Any) -> Self:
        X, y = validate_data(self, X, y, dtype=np.float32, ensure_all_finite="allow-nan")
        self._check_parameters()
        self.classes_, labels = np.unique(y, return_inverse=True)
        self.class_shares_ = np.bincount(labels) / len(labels)
        labels = np.argsort(self._ranking(), kind="stable")[labels]
        n_classes = len(self.classes_)
        n_rows = max(1, round(self.subsample * len(X)))
        n_switched = round(self.class_switching * n_rows)
        has_nan = bool(np.isnan(X).any())  # A tree handles NaN only if it checks its input.

        # Every tree draws equally many random numbers whatever the parameters. Similar parameters
        # then give similar ensembles, and a larger ensemble starts with a smaller one's trees.
        rng = np.random.default_rng(self.random_state)
        split_rng = np.random.RandomState(rng.integers(2**32))
        self.trees_: list[DecisionTreeClassifier] = []
        for _ in range(self.n_trees):
            rows = rng.permutation(len(X))[:n_rows]
            shifts = 1 + (rng.random(len(X)) * (n_classes - 1)).astype(int)
            targets = labels[rows]
            targets[:n_switched] = (targets[:n_switched] + shifts[:n_switched]) % n_classes
            tree = DecisionTreeClassifier(
                max_features=self.max_features,
                min_samples_split=self.min_samples_split,
                random_state=split_rng,
            )
            # The trees share their settings, and checking them costs as much as a small tree.
            with sklearn.config_context(skip_parameter_validation=bool(self.trees_)):
                self.trees_.append(tree.fit(X[rows], targets, check_input=has_nan))
        return self

    def _check_parameters(self) -> None:
        if self.voting not in ("hard", "soft", "balanced"):
            raise ValueError(f"voting must be 'hard', 'soft' or 'balanced', not {self.voting!r}.")
        if self.n_trees < 1:
            raise ValueError(f"n_trees must be at least 1, not {self.n_trees}.")
        if not 0 < self.subsample <= 1:
            raise ValueError(f"subsample must be in (0, 1], not {self.subsample}.")
        if not 0 <= self.class_switching <= 1:
            raise ValueError(f"class_switching must be in [0, 1], not {self.class_switching}.")

    def _ranking(self) -> np.ndarray:
        """Return indices into ``classes_``, in the order in which the trees number the classes."""
        rank = {label: index for index, label in enumerate(self.class_order or ())}
        return np.argsort([rank.get(label, len(rank)) for label in self.classes_], kind="stable")

    @property
    def n_nodes_(self) -> int:
        """The size of the ensemble: the nodes of all its trees."""
        return sum(tree.tree_.node_count for tree in self.trees_)

    def votes(self, X: Any) -> np.ndarray:
        """Return each tree's vote as an index into ``classes_``, shape (trees, rows)."""
        X = self._validated(X)
        ranks = np.stack([tree.predict(X, check_input=False) for tree in self.trees_])
        return self._ranking()[ranks]

    def predict_proba(self, X: Any) -> np.ndarray:
        """Return each class's share of the vote, shape (rows, classes)."""
        if self.voting == "hard":
            votes = self.votes(X)
            return np.column_stack([(votes == k).mean(axis=0) for k in range(len(self.classes_))])
        X, ranking = self._validated(X), self._ranking()
        mean = np.zeros((len(X), len(ranking)))
        for tree in self.trees_:  # Its subsample may have lacked a class.
            mean[:, ranking[tree.classes_]] += tree.predict_proba(X, check_input=False)
        mean /= len(self.trees_)
        switching_bias = self.class_switching / max(len(ranking) - 1, 1)
        shares = (mean - switching_bias).clip(min=0)
        shares += _PROBABILITY_SMOOTHING * (mean + self.class_shares_)
        if self.voting == "balanced":
            shares /= self.class_shares_
        return shares / shares.sum(axis=1, keepdims=True)

    def _validated(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, dtype=np.float32, ensure_all_finite="allow-nan")

    def predict(self, X: Any) -> np.ndarray:
        shares, ranking = self.predict_proba(X), self._ranking()
        return self.classes_[ranking[shares[:, ranking].argmax(axis=1)]]
