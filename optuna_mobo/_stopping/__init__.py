"""Early stopping for any number of objectives: ``report`` and ``should_prune``."""
