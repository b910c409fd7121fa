"""Tune a tree ensemble for error against size (PESMO, appendix B; MESMOC+, section 4.4)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from optuna.trial import BaseTrial

from optuna_mobo import _arguments
from optuna_mobo._errors import warn
from optuna_mobo._extras import requires

from .._task import Baseline, HasParams, Params, Task, digest, params_of
from ._early_votes import share_skipped

with requires("ensemble"):
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.model_selection import RepeatedKFold, RepeatedStratifiedKFold
    from sklearn.pipeline import Pipeline

    from .._tables.formats import formats_of
    from ._features import FeatureEncoder
    from ._metrics import METRICS, imbalance_warning
    from ._targets import as_column, encode_labels, encode_numbers, is_measured
    from ._trees import TreeEnsemble

_MIN_SPEEDUP = 0.25  # the share of trees that pruning must skip; from MESMOC+, section 4.4
_RANDOM_FOREST_NAMES = {"n_trees": "n_estimators", "subsample": "max_samples"}


@dataclass(frozen=True)
class _Preset:
    max_trees: int
    folds: int
    repeats: int


_PRESETS = {
    "quick": _Preset(max_trees=50, folds=3, repeats=1),  # by hand
    "paper": _Preset(max_trees=1000, folds=10, repeats=5),
}


class EnsembleTask(Task):
    """Tune a tree ensemble for a cross-validated metric against its total ``nodes``.

    Args:
        X: A table of features: an array, a sparse matrix or a DataFrame. It may have text columns
            and empty cells.
        y: One label per row, of two classes or more, or one measurement.
        metric: The first objective, and its name. For classes it is "error" (the default),
            "balanced-error", "log-loss" or "auc", which alone is maximised. For measurements it
            is "rmse", and the ensemble is a random forest.
        preset: "quick" (up to 50 trees, 3 folds) or "paper" (up to 1,000 trees, 10 folds
            repeated 5 times).
        constrained: Require that dynamic pruning skips at least 25% of the trees. The constraint
            ``speedup_shortfall`` is 0.25 minus the share skipped.
        seed: Fixes the folds and the trees, so the same parameters give the same values.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        preset: str = "quick",
        constrained: bool = False,
        seed: int = 0,
        metric: str | None = None,
    ) -> None:
        super().__init__(preset, seed)
        _arguments.one_of("metric", metric, *METRICS, None)
        self._preset = _PRESETS[preset]
        formats = formats_of(X)
        self._encoder = FeatureEncoder(formats).fit(X)
        self._X = self._encoder.transform(X)
        targets = as_column(y, len(self._X))
        name = metric or ("rmse" if is_measured(y) else "error")
        self._metric, self._caveat = METRICS[name], None
        self.objectives = {name: self._score, "nodes": self._nodes}
        self.constraints = {"speedup_shortfall": self._speedup_shortfall} if constrained else {}
        if self._metric.voting:
            if is_measured(y):
                raise ValueError(
                    f"The metric {name} is for classes, and the target holds measurements. Use "
                    "rmse, or pass the target to --keep as well if each number is a class."
                )
            # A file's classes are ordered by first appearance, which no code page changes.
            self._classes, self._y = encode_labels(targets, sort=formats is None)
            self._caveat = imbalance_warning(self._classes, self._y) if name == "error" else None
        elif constrained:
            raise ValueError("The constraint is about votes, and a regression has none.")
        else:
            self._y = encode_numbers(targets)
        self._splits = self._split(self._preset.folds, self._preset.repeats)
        self._speedup_split = self._split(folds=3, repeats=1)[0]  # tests on a third of the rows
        if self._caveat and metric is None:
            warn(self._caveat)

    @property
    def directions(self) -> list[Literal["minimize", "maximize"]]:
        return ["maximize" if self._metric.is_maximised else "minimize", "minimize"]

    def suggest(self, trial: BaseTrial) -> dict[str, Any]:
        params = {
            "n_trees": trial.suggest_int("n_trees", 1, self._preset.max_trees, log=True),
            "max_features": trial.suggest_int("max_features", 1, self._X.shape[1]),
            "min_samples_split": trial.suggest_int("min_samples_split", 2, 200, log=True),
            "subsample": trial.suggest_float("subsample", 0.1, 1.0),
        }
        if self._metric.voting:
            params["class_switching"] = trial.suggest_float("class_switching", 0.0, 0.4)
        return params

    def build_model(self, chosen: HasParams | Params) -> Pipeline:
        """Return the ensemble with the parameters of ``chosen``, fitted on all rows.

        ``chosen`` is a trial, a recommended point or a parameter dict.
        The pipeline takes rows in the form of ``X`` and predicts labels in the form of ``y``.
        If ``X`` is from ``read_table``, it also takes the file's rows from ``pandas.read_csv``.
        """
        ensemble, y = self._ensemble(params_of(chosen)), self._y
        if self._metric.voting:
            ensemble, y = ensemble.set_params(class_order=self._classes.tolist()), self._classes[y]
        return Pipeline([("encoder", self._encoder), ("ensemble", ensemble.fit(self._X, y))])

    def _rename_classes(self, names: Mapping[Any, Any]) -> None:
        """Change the labels that models predict. The order is kept, so no objective changes."""
        self._classes = np.array([names[label] for label in self._classes])

    def _fingerprint(self) -> str:
        return digest(self._X, self._y)

    def _baseline(self) -> Baseline:
        y, metric = self._y, self._metric
        constant_prediction = np.bincount(y) / len(y) if metric.voting else y.mean()
        value = metric.score(y, np.repeat([constant_prediction], len(y), axis=0))
        return Baseline(float(value), metric.baseline_behaviour, self._caveat)

    def _split(self, folds: int, repeats: int) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return the training and test rows of each fold, stratified if there are classes."""
        if self._metric.voting and np.bincount(self._y).max() < folds:
            raise ValueError(f"Too few rows: {folds} folds need a class with {folds} rows or more.")
        if len(self._y) < folds:
            raise ValueError(f"Too few rows: {folds} folds need {folds} rows or more.")
        splitter_class = RepeatedStratifiedKFold if self._metric.voting else RepeatedKFold
        splitter = splitter_class(n_splits=folds, n_repeats=repeats, random_state=self._seed)
        return list(splitter.split(self._X, self._y))

    def _ensemble(self, params: Params) -> Any:
        """Return an unfitted ``TreeEnsemble``, or a random forest for a regression."""
        if self._metric.voting:
            return TreeEnsemble(**params, random_state=self._seed, voting=self._metric.voting)
        options = {_RANDOM_FOREST_NAMES.get(name, name): value for name, value in params.items()}
        return RandomForestRegressor(**options, random_state=self._seed)

    def _fit(self, params: Params, rows: np.ndarray) -> Any:
        return self._ensemble(params).fit(self._X[rows], self._y[rows])

    def _score(self, params: Params) -> float:
        """Return the metric of the pooled out-of-fold predictions.

        It is not a mean over folds, because a fold may lack a rare class.
        """
        predicted = [self._predict(self._fit(params, train), test) for train, test in self._splits]
        rows = np.concatenate([test for _, test in self._splits])
        return float(self._metric.score(self._y[rows], np.concatenate(predicted)))

    def _predict(self, ensemble: Any, rows: np.ndarray) -> np.ndarray:
        """Return numbers ``(rows,)``, or probabilities ``(rows, classes)`` of all classes."""
        if not self._metric.voting:
            return ensemble.predict(self._X[rows])
        probabilities = np.zeros((len(rows), len(self._classes)))
        probabilities[:, ensemble.classes_] = ensemble.predict_proba(self._X[rows])
        return probabilities

    def _nodes(self, params: Params) -> float:
        ensemble = self._ensemble(params).fit(self._X, self._y)
        trees = ensemble.trees_ if self._metric.voting else ensemble.estimators_
        return float(sum(tree.tree_.node_count for tree in trees))

    def _speedup_shortfall(self, params: Params) -> float:
        train, test = self._speedup_split
        ensemble = self._fit(params, train)
        return _MIN_SPEEDUP - share_skipped(ensemble.votes(self._X[test]), len(ensemble.classes_))
