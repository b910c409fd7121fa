"""Keras, on the torch backend unless the user has chosen another."""

import os

from optuna_mobo._extras import requires

# Keras reads this once, on import, and would otherwise look for TensorFlow.
os.environ.setdefault("KERAS_BACKEND", "torch")

with requires("mnist"):
    import keras

__all__ = ["keras"]
