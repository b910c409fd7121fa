"""What an ensemble is judged by, and which of those suits a target."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn import metrics

_RARE = 0.4  # of the share that each class would have if all were alike


class Metric(NamedTuple):
    # Of the targets ``(n,)`` and what was predicted: chances ``(n, classes)``, or numbers ``(n,)``.
    measure: Callable[[np.ndarray, np.ndarray], float]
    voting: str | None  # None for a regression
    trivial: str  # the model that needs no features
    is_maximised: bool = False


def _error(y: np.ndarray, chances: np.ndarray) -> float:
    return float(np.mean(chances.argmax(axis=1) != y))


def _balanced_error(y: np.ndarray, chances: np.ndarray) -> float:
    return 1 - metrics.balanced_accuracy_score(y, chances.argmax(axis=1))


def _auc(y: np.ndarray, chances: np.ndarray) -> float:
    """Of each class against the rest, averaged."""
    return metrics.roc_auc_score(y[:, None] == np.arange(chances.shape[1]), chances)


_of_classes = partial(Metric, trivial="answering the commonest class")
METRICS = {
    "error": _of_classes(_error, "hard"),
    "balanced-error": _of_classes(_balanced_error, "balanced"),
    "auc": _of_classes(_auc, "soft", is_maximised=True),
    "log-loss": Metric(metrics.log_loss, "soft", "answering with the classes' shares"),
    "rmse": Metric(metrics.root_mean_squared_error, None, "answering the mean"),
}


def imbalance(classes: np.ndarray, y: np.ndarray) -> str | None:
    """Why plain error misleads on the labels ``y``, which index ``classes``, if it does."""
    shares = np.bincount(y) / len(y)
    if shares.min() >= _RARE / len(shares):
        return None
    return (
        f"The classes are imbalanced: only {100 * shares.min():.2g}% of the rows are "
        f"{classes.tolist()[shares.argmin()]!r}, so a model that never predicts it can have the "
        "lowest error. Pass --metric balanced-error to count each class alike, or --metric auc to "
        "rank the rows (in Python, metric=)."
    )
