"""Build and train the feed-forward network."""

import gc
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._keras import keras
from .._task import Params

_NETWORKS_PER_COLLECTION = 20
_networks_built = itertools.count(1)


def build_network(layer_sizes: Sequence[int], params: Params, seed: int) -> keras.Model:
    """ReLU layers with dropout, then a softmax. ``layer_sizes`` runs from pixels to classes."""
    # A dropped Keras model sits in reference cycles until a full collection. Python starts those
    # too rarely, being blind to the size of tensors, and one costs as much as a quick trial.
    if next(_networks_built) % _NETWORKS_PER_COLLECTION == 0:
        gc.collect()

    n_pixels, *hidden, n_classes = layer_sizes
    rng = np.random.default_rng(seed)  # Keras's own way to seed would reset the global generators.

    def dense(units: int, activation: str) -> keras.Layer:
        return keras.layers.Dense(
            units,
            activation=activation,
            kernel_initializer=keras.initializers.GlorotUniform(seed=int(rng.integers(2**30))),
            kernel_regularizer=keras.regularizers.L1L2(float(params["l1"]), float(params["l2"])),
        )

    layers = [keras.Input((n_pixels,))]
    for units in hidden:
        layers.append(dense(units, "relu"))
        layers.append(keras.layers.Dropout(params["dropout"], seed=int(rng.integers(2**30))))
    network = keras.Sequential([*layers, dense(n_classes, "softmax")])
    network.compile(
        optimizer=keras.optimizers.Adam(float(params["learning_rate"])),
        loss="sparse_categorical_crossentropy",
    )
    return network


def train(
    network: keras.Model,
    pixels: np.ndarray,
    labels: np.ndarray,
    *,
    epochs: int,
    batch_size: int,
    seed: int,
    after_epoch: Callable[[int], None],
) -> bool:
    """Train in place. Stops and returns False as soon as the loss is not finite."""
    rng = np.random.default_rng(seed)  # `fit` would shuffle with a global generator.
    n_batches = math.ceil(len(pixels) / batch_size)
    for epoch in range(1, epochs + 1):
        for rows in np.array_split(rng.permutation(len(pixels)), n_batches):
            if not np.isfinite(network.train_on_batch(pixels[rows], labels[rows])):
                return False
        after_epoch(epoch)
    return True
