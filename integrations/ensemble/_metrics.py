"""The metrics that score an ensemble, and the warning about imbalanced classes."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from sklearn import metrics

# Classes are imbalanced if one has less than this fraction of an equal share of the rows.
_MIN_FRACTION_OF_EQUAL_SHARE = 0.4  # a guess; with two classes, 20% of the rows


class Metric(NamedTuple):
    # Takes the targets (n,), and the predicted probabilities (n, classes) or numbers (n,).
    score: Callable[[np.ndarray, np.ndarray], float]
    voting: str | None  # the `TreeEnsemble` option; None for a regression
    baseline_behaviour: str  # what the best model without features does, for messages
    is_maximised: bool = False


def _error(y: np.ndarray, probabilities: np.ndarray) -> float:
    return float(np.mean(probabilities.argmax(axis=1) != y))


def _balanced_error(y: np.ndarray, probabilities: np.ndarray) -> float:
    return 1 - metrics.balanced_accuracy_score(y, probabilities.argmax(axis=1))


def _auc(y: np.ndarray, probabilities: np.ndarray) -> float:
    """Return the mean over classes of the one-against-the-rest area under the ROC curve."""
    return metrics.roc_auc_score(y[:, None] == np.arange(probabilities.shape[1]), probabilities)


_classification_metric = partial(Metric, baseline_behaviour="answering the commonest class")
METRICS = {
    "error": _classification_metric(_error, "hard"),
    "balanced-error": _classification_metric(_balanced_error, "balanced"),
    "auc": _classification_metric(_auc, "soft", is_maximised=True),
    "log-loss": Metric(metrics.log_loss, "soft", "answering with the classes' shares"),
    "rmse": Metric(metrics.root_mean_squared_error, None, "answering the mean"),
}


def imbalance_warning(classes: np.ndarray, y: np.ndarray) -> str | None:
    """Return a warning if a class is so rare that the error rate misleads, or else None.

    The labels ``y`` are indices into ``classes``.
    """
    shares = np.bincount(y) / len(y)
    if shares.min() >= _MIN_FRACTION_OF_EQUAL_SHARE / len(shares):
        return None
    return (
        f"The classes are imbalanced: only {100 * shares.min():.2g}% of the rows are "
        f"{classes.tolist()[shares.argmin()]!r}, so a model that never predicts it can have the "
        "lowest error. Pass --metric balanced-error to count each class alike, or --metric auc to "
        "rank the rows (in Python, metric=)."
    )
