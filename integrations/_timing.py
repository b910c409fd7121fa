"""Timings that stay steady on a busy machine."""

import functools
import sys
import threading
import time
from collections.abc import Callable, Sequence

from threadpoolctl import ThreadpoolController

# CPU time leaves out the time given to other processes, but on Windows it ticks every 16 ms.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time
# BLAS has one limit for the whole process. Of two timings that overlapped, the second would take
# the first's limit for the user's, and restore that.
_one_at_a_time = threading.Lock()


def least_seconds(calls: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Each call's best time on one thread. They take turns, so that all meet the same load."""
    with _one_at_a_time, _thread_pools(len(sys.modules)).limit(limits=1):
        rounds = [[_time(call) for call in calls] for _ in range(repeats)]
    return [min(seconds) for seconds in zip(*rounds, strict=True)]


@functools.lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding them is slow, and only an import brings new ones."""
    return ThreadpoolController()


def _time(call: Callable[[], object]) -> float:
    start = _clock()
    call()
    return _clock() - start
