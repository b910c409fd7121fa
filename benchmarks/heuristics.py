"""Switches for qPOTS's heuristics.

Runs differ so much that a few with one heuristic off show nothing. So runs come in pairs: "heads"
has a random half of the heuristics off, and "tails" the rest. Every pair bears on every heuristic.
"""

import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.problems.base import Array, Rng
from optuna_mobo._acquisition import improvement, thompson
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._pareto import interest


def _ordinary_pick(problem: Problem, pareto_set: Array, rng: Rng) -> Array:
    score = thompson._gain(problem, pareto_set, rng)
    return thompson._best(score, problem, pareto_set, rng, thorough=True)


# What to replace, and with what, to switch each heuristic off.
SWITCHES: dict[str, tuple[Any, str, Any]] = {
    "Polish": (thompson, "_POLISH_ROUNDS", 0),
    "Picks that try to beat a best value": (thompson, "_extend", _ordinary_pick),
    "Predictions extend the front": (thompson, "_PLAUSIBLE", 2.0),
    "Dropping points that trade a span for 1%": (interest, "_LEAST_TRADE", 0.0),
    "Picks by the unwarped model": (thompson, "unwarped", lambda model: model),
    "Cutting off a useless tail": (interest, "_LEAST_TAIL_GAIN", 0.0),
    "Gain past the reference point": (improvement, "_WEIGHT_BEYOND", 1e-9),
    "The box of a typical trial": (thompson, "_WIDE_SHARE", 0.0),
}


def coins(problem: str, seed: int) -> list[bool]:
    """Which are off in "heads". A coin depends on a name, so deleting one leaves the others'."""
    streams = ([zlib.crc32(f"{problem}/{name}".encode()), seed] for name in SWITCHES)
    return [bool(np.random.default_rng(stream).integers(2)) for stream in streams]


@contextmanager
def _switched_off(side: bool, problem: str, seed: int) -> Iterator[None]:
    with ExitStack() as patches:
        for switch, coin in zip(SWITCHES.values(), coins(problem, seed), strict=True):
            if coin == side:
                patches.enter_context(mock.patch.object(*switch))
        yield


def warped_only(problem: str, seed: int) -> AbstractContextManager[Any]:
    return mock.patch.object(*SWITCHES["Picks by the unwarped model"])


heads, tails = partial(_switched_off, True), partial(_switched_off, False)
