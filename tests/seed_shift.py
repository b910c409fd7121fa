"""``make test SEED_SHIFT=3`` runs the tests with other seeds, to find those that pass by luck.

The shift reaches the seeds of our samplers and of ``RandomSampler``, the generators that code
under ``tests/`` makes, and the global generators. It leaves alone the generators that the package
makes from a constant, and the seeds in a process that a test starts.
"""

import functools
import inspect
import os
import random
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import optuna
import torch

from optuna_mobo._samplers.base import ModelBasedSampler

# Tests count their seeds up from zero, so with this stride two shifts share none.
_STRIDE = 10_000
_offset = _STRIDE * int(os.environ.get("SEED_SHIFT") or 0)


def shifted(seed):
    """``seed`` under the shift. ``None``, and what is no valid seed, stay as they are."""
    if isinstance(seed, list | tuple):
        return [shifted(part) for part in seed]
    is_seed = isinstance(seed, int | np.integer) and not isinstance(seed, bool) and seed >= 0
    return int(seed) + _offset if is_seed else seed


@contextmanager
def unshifted() -> Iterator[None]:
    """Take seeds as they are written, to compare with what a release stored."""
    global _offset
    offset, _offset = _offset, 0
    try:
        yield
    finally:
        _offset = offset


def seed_global_generators():
    seed = shifted(0)
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.default_generator.manual_seed(seed)


def _is_test_code(frame):
    return frame.f_globals.get("__name__", "").partition(".")[0] == "tests"


def _shift_sampler(kind):
    constructor = kind.__init__
    signature = inspect.signature(constructor)

    @functools.wraps(constructor)
    def shifting(*arguments, **options):
        bound = signature.bind_partial(*arguments, **options)
        if "seed" in bound.arguments:
            bound.arguments["seed"] = shifted(bound.arguments["seed"])
        constructor(*bound.args, **bound.kwargs)

    kind.__init__ = shifting


def _shift_function(module, name):
    function = getattr(module, name)

    @functools.wraps(function)
    def shifting(seed=None):
        return function(shifted(seed) if _is_test_code(sys._getframe(1)) else seed)

    setattr(module, name, shifting)


def _shift_random_class():
    constructor = random.Random.__init__

    def shifting(self, x=None):
        constructor(self, shifted(x) if _is_test_code(sys._getframe(1)) else x)

    random.Random.__init__ = shifting


def install():
    """Wrap everything that takes a seed. Without a shift, nothing is wrapped."""
    if not _offset:
        return
    # Optuna's other samplers draw their start-up trials with a RandomSampler.
    for kind in ModelBasedSampler, optuna.samplers.RandomSampler:
        _shift_sampler(kind)
    _shift_function(np.random, "default_rng")
    _shift_function(torch, "manual_seed")
    _shift_random_class()
