"""Build and train the feed-forward network."""

import gc
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .._keras import keras
from .._task import Params

_NETWORKS_PER_COLLECTION = 20  # between full garbage collections; by hand
_networks_built = itertools.count(1)


def build_network(layer_sizes: Sequence[int], params: Params, seed: int) -> keras.Model:
    """Return a compiled network of ReLU layers with dropout, and a softmax output.

    ``layer_sizes`` has the width of every layer, from the pixels to the classes.
    """
    # Reference cycles keep a discarded Keras model alive until a full garbage collection. Python
    # cannot see the tensors' size, so it collects too rarely. Each costs as much as a quick trial.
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
    """Train in place, and return True. Stop and return False if the loss is NaN or infinite."""
    rng = np.random.default_rng(seed)  # `fit` would shuffle with a global generator.
    n_batches = math.ceil(len(pixels) / batch_size)
    for epoch in range(1, epochs + 1):
        for rows in np.array_split(rng.permutation(len(pixels)), n_batches):
            if not np.isfinite(network.train_on_batch(pixels[rows], labels[rows])):
                return False
        after_epoch(epoch)
    return True
