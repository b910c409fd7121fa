"""Early stopping for any number of objectives: ``report`` and ``should_prune``."""

from optuna_mobo._stopping.entry import report, should_prune

__all__ = ["report", "should_prune"]
