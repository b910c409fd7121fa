"""A network's prediction time relative to another's, steady on a busy machine.

Only the arithmetic is timed, with random weights as in the papers: a call into Keras costs more
than the smallest network's whole forward pass, and would squeeze every ratio towards one.
"""

import functools
import sys
import threading
import time
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from threadpoolctl import ThreadpoolController

_REPEATS = 5

# CPU time leaves out the time given to other processes, but on Windows it ticks every 16 ms.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time
_thread_pools = functools.cache(ThreadpoolController)
# BLAS has one limit for the whole process. Of two timings that overlapped, the second would take
# the first's limit for the user's, and restore that.
_one_at_a_time = threading.Lock()


def time_ratio(layer_sizes: Sequence[int], reference: Sequence[int], pixels: np.ndarray) -> float:
    """Time both networks in turn on one thread, and divide their best times."""
    networks = [_random_weights(layer_sizes), _random_weights(reference)]
    with _one_at_a_time, _thread_pools().limit(limits=1, user_api="blas"):
        seconds = [[_time(weights, pixels) for weights in networks] for _ in range(_REPEATS)]
    own, fastest = np.min(seconds, axis=0)
    return float(own / fastest)


def _random_weights(layer_sizes: Sequence[int]) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    return [rng.random(shape, dtype=np.float32) - 0.5 for shape in pairwise(layer_sizes)]


def _time(weights: Sequence[np.ndarray], pixels: np.ndarray) -> float:
    start = _clock()
    activations = pixels
    for matrix in weights[:-1]:
        activations = activations @ matrix
        np.maximum(activations, 0, out=activations)
    (activations @ weights[-1]).argmax(axis=1)
    return _clock() - start
