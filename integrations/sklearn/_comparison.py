"""Compare settings by their scores on the folds. ``scores`` is ``(settings, folds, metrics)``."""

import numpy as np

# The minimised value of a metric that has no number. A study cannot store NaN, and the samplers
# treat a trial with such a stand-in as failed, unless every trial has it.
MISSING = 1e50
# The largest ``lag`` of a setting that may yet reach the front. It is generous, since finishing one
# too many costs only a few fits. The best of 16 lagged by at most 1.4 in 36 time series searches.
CLOSE = 5.0
_MIN_COMPLETE = 3  # settings, before the noise is estimated from them; by hand


def mean_scores(scores: np.ndarray) -> np.ndarray:
    """Return each setting's means ``(settings, metrics)`` over the folds that count.

    A fold does not count for a metric if no setting has a number there, as for the AUC of a fold
    with one class. A setting that lacks a number where another has one gets NaN.
    """
    counts = np.isfinite(scores).any(axis=0)
    with np.errstate(invalid="ignore"):
        return np.where(counts, scores, 0.0).sum(axis=1) / counts.sum(axis=0)


def with_stand_ins(values: np.ndarray) -> np.ndarray:
    """Return minimised ``values`` with finite numbers for NaN and the infinities."""
    return np.nan_to_num(values, nan=MISSING, posinf=MISSING, neginf=-MISSING)


def lag(own: np.ndarray, scores: np.ndarray) -> float:
    """Return how far a setting lags behind the complete ones, in standard deviations of noise.

    ``own`` ``(m, metrics)`` is its first ``m`` folds, and ``scores`` has the settings to compare it
    with. Both are minimised. With ``lead`` a complete setting's advantage on those folds,

        lag = max over complete settings of the min over metrics of lead / noise

    The noise is the largest of three standard deviations: of the lead from fold to fold, of all
    settings' scores around the effects of setting and fold, and of the change in a complete
    setting's mean from these folds to all. So it is large where early folds mislead.
    """
    m, counts = len(own), np.isfinite(scores).any(axis=0)
    own, scores = np.where(counts[:m], own, 0.0), np.where(counts, scores, 0.0)
    complete = scores[np.isfinite(scores).all(axis=(1, 2))]
    if len(complete) < _MIN_COMPLETE or m < 2:
        return -np.inf
    if not np.isfinite(own).all():
        return np.inf
    early = scores[np.isfinite(scores[:, :m]).all(axis=(1, 2)), :m]
    residuals = early - early.mean(axis=1, keepdims=True)
    residuals -= residuals.mean(axis=0)
    pooled = np.sqrt((residuals**2).sum(axis=(0, 1)) / (max(len(early) - 1, 1) * (m - 1)))
    drift = (complete[:, :m].mean(axis=1) - complete.mean(axis=1)).std(axis=0)
    leads = own - complete[:, :m]
    lead, noise = (
        leads.mean(axis=1),
        np.maximum(leads.std(axis=1, ddof=1), np.maximum(pooled, drift)),
    )
    exact = np.where(lead >= 0, np.inf, -np.inf)  # for a metric that is the same on every fold
    return float(np.divide(lead, noise, out=exact, where=noise > 0).min(axis=1).max())
