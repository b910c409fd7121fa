"""A network's prediction time relative to another's, steady on a busy machine.

Only the arithmetic is timed, with random weights as in the papers: a call into Keras costs more
than the smallest network's whole forward pass, and would squeeze every ratio towards one.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from .._timing import least_seconds


def time_ratio(layer_sizes: Sequence[int], reference: Sequence[int], pixels: np.ndarray) -> float:
    """Return the time to predict ``pixels``, relative to a network with the ``reference`` sizes."""
    networks = _random_weights(layer_sizes), _random_weights(reference)
    passes = [partial(_predict, weights, pixels) for weights in networks]
    seconds, reference_seconds = least_seconds(passes, repeats=5)
    return seconds / reference_seconds


def _random_weights(layer_sizes: Sequence[int]) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [rng.random(shape, dtype=np.float32) - 0.5 for shape in pairwise(layer_sizes)]


def _predict(weights: Sequence[np.ndarray], pixels: np.ndarray) -> np.ndarray:
    activations = pixels
    for matrix in weights[:-1]:
        activations = activations @ matrix
        np.maximum(activations, 0, out=activations)
    return (activations @ weights[-1]).argmax(axis=1)
