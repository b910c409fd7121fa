"""Tune a tree ensemble for error against size (PESMO, appendix B; MESMOC+, section 4.4)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from optuna.trial import BaseTrial

from optuna_mobo._extras import requires

from .._task import HasParams, Params, Task, digest, params_of
from ._early_votes import share_skipped

with requires("ensemble"):
    from sklearn.model_selection import RepeatedStratifiedKFold
    from sklearn.pipeline import Pipeline

    from .._tables.formats import formats_of
    from ._features import FeatureEncoder, encode_labels
    from ._trees import TreeEnsemble

_MIN_SPEEDUP = 0.25
_SPEEDUP_FOLDS = 3  # The speed-up is measured on one fold: a third of the rows.


@dataclass(frozen=True)
class _Preset:
    max_trees: int
    folds: int
    repeats: int


_PRESETS = {
    "quick": _Preset(max_trees=50, folds=3, repeats=1),
    "paper": _Preset(max_trees=1000, folds=10, repeats=5),
}


class EnsembleTask(Task):
    """Minimise a tree ensemble's cross-validated ``error`` and its total ``nodes``.

    Args:
        X: A table of features: an array, a sparse matrix or a DataFrame. It may have text columns
            and empty cells.
        y: One label per row, of two classes or more.
        preset: "quick" (up to 50 trees, 3 folds) or "paper" (up to 1,000 trees, 10 folds
            repeated 5 times).
        constrained: Require that dynamic pruning skips at least 25% of the trees. The constraint
            ``speedup_shortfall`` is 0.25 minus the share skipped.
        seed: Fixes the folds and the trees, so the same parameters give the same values.
    """

    def __init__(
        self, X: Any, y: Any, *, preset: str = "quick", constrained: bool = False, seed: int = 0
    ) -> None:
        super().__init__(preset, seed)
        self._preset = _PRESETS[preset]
        formats = formats_of(X)
        self._encoder = FeatureEncoder(formats).fit(X)
        self._X = self._encoder.transform(X)
        # A file's classes rank by first appearance, so that no code page or spelling matters.
        self._classes, self._y = encode_labels(y, len(self._X), sort=formats is None)
        self._splits = self._split(self._preset.folds, self._preset.repeats)
        self._speedup_split = self._split(_SPEEDUP_FOLDS, 1)[0]
        self.objectives = {"error": self._error, "nodes": self._nodes}
        self.constraints = {"speedup_shortfall": self._speedup_shortfall} if constrained else {}

    def suggest(self, trial: BaseTrial) -> dict[str, Any]:
        return {
            "n_trees": trial.suggest_int("n_trees", 1, self._preset.max_trees, log=True),
            "max_features": trial.suggest_int("max_features", 1, self._X.shape[1]),
            "min_samples_split": trial.suggest_int("min_samples_split", 2, 200, log=True),
            "subsample": trial.suggest_float("subsample", 0.1, 1.0),
            "class_switching": trial.suggest_float("class_switching", 0.0, 0.4),
        }

    def build_model(self, chosen: HasParams | Params) -> Pipeline:
        """Fit the ensemble of a trial, a recommended point or a parameter dict on all rows.

        The pipeline takes rows in the form of ``X`` and predicts labels in the form of ``y``.
        If ``X`` is from ``read_table``, it also takes the file's rows from ``pandas.read_csv``.
        """
        ensemble = self._ensemble(params_of(chosen)).set_params(class_order=self._classes.tolist())
        ensemble.fit(self._X, self._classes[self._y])
        return Pipeline([("encoder", self._encoder), ("ensemble", ensemble)])

    def _fingerprint(self) -> str:
        return digest(self._X, self._y)

    def _baseline_error(self) -> float:
        return float(np.mean(self._y != np.bincount(self._y).argmax()))

    def _split(self, folds: int, repeats: int) -> list[tuple[np.ndarray, np.ndarray]]:
        if np.bincount(self._y).max() < folds:
            raise ValueError(f"Too few rows: {folds} folds need a class with {folds} rows or more.")
        splitter = RepeatedStratifiedKFold(
            n_splits=folds, n_repeats=repeats, random_state=self._seed
        )
        return list(splitter.split(self._X, self._y))

    def _ensemble(self, params: Params) -> TreeEnsemble:
        return TreeEnsemble(**params, random_state=self._seed)

    def _fit(self, params: Params, rows: np.ndarray) -> TreeEnsemble:
        return self._ensemble(params).fit(self._X[rows], self._y[rows])

    def _error(self, params: Params) -> float:
        wrong = [
            self._fit(params, train).predict(self._X[test]) != self._y[test]
            for train, test in self._splits
        ]
        return float(np.concatenate(wrong).mean())

    def _nodes(self, params: Params) -> float:
        return float(self._ensemble(params).fit(self._X, self._y).n_nodes_)

    def _speedup_shortfall(self, params: Params) -> float:
        train, test = self._speedup_split
        ensemble = self._fit(params, train)
        return _MIN_SPEEDUP - share_skipped(ensemble.votes(self._X[test]), len(ensemble.classes_))
