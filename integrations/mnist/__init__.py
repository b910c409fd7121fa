"""Tune a Keras network for error against prediction time."""

from ._chip import chip_area
from ._digits import load_mnist
from ._task import MNISTTask

__all__ = ["MNISTTask", "chip_area", "load_mnist"]
