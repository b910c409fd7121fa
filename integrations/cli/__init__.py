"""The ``optuna-mobo`` command."""

from ._commands import main

__all__ = ["main"]
