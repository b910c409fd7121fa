"""Tune a tree ensemble for error against size."""

from optuna_mobo._extras import requires

with requires("ensemble"):
    from ._german import load_german_credit
    from ._task import EnsembleTask

__all__ = ["EnsembleTask", "load_german_credit"]
