"""Timings that stay steady on a busy machine."""

import functools
import sys
import threading
import time
from collections.abc import Callable, Sequence

from threadpoolctl import ThreadpoolController

# CPU time leaves out the time given to other processes, but on Windows it ticks every 16 ms.
_clock = time.perf_counter if sys.platform == "win32" else time.thread_time
# BLAS has one thread limit for the whole process. If two timings overlapped, the second would
# mistake the first's limit for the user's, and restore it at the end.
_timing_lock = threading.Lock()


def least_seconds(calls: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Return each call's shortest time on one thread.

    The calls alternate, so that all run under the same load.
    """
    with _timing_lock, _thread_pools(len(sys.modules)).limit(limits=1):
        rounds = [[_time(call) for call in calls] for _ in range(repeats)]
    return [min(seconds) for seconds in zip(*rounds, strict=True)]


@functools.lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Return the thread pools' controller, cached until the number of imported modules changes.

    Finding the pools is slow, and only an import can add one.
    """
    return ThreadpoolController()


def _time(call: Callable[[], object]) -> float:
    start = _clock()
    call()
    return _clock() - start
