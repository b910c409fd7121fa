"""Tune a tree ensemble for error against size."""

from optuna_mobo._extras import requires

with requires("ensemble"):
    from .._tables.reader import read_table
    from ._features import FeatureEncoder
    from ._german import load_german_credit
    from ._task import EnsembleTask
    from ._trees import TreeEnsemble

# Saved models name their steps' classes, so the names must outlive any private module.
FeatureEncoder.__module__ = TreeEnsemble.__module__ = __name__

__all__ = ["EnsembleTask", "FeatureEncoder", "TreeEnsemble", "load_german_credit", "read_table"]
