"""Tune any scikit-learn estimator for several metrics."""

from optuna_mobo._extras import requires

with requires("sklearn"):
    from ._search import ParetoSearchCV

ParetoSearchCV.__module__ = __name__  # Pickles name it.

__all__ = ["ParetoSearchCV"]
