"""Calling users' black boxes, in this thread or on an executor."""

import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any


def timed(function: Callable[[Any], Any], params: Any) -> tuple[Any, float]:
    """Return the function's result and its seconds, without any wait in an executor's queue."""
    start = time.perf_counter()
    return function(params), time.perf_counter() - start


def start(executor: Executor | None, function: Callable[[Any], Any], params: Any) -> Future:
    """Return a future of ``timed``. Without an executor the call is made at once."""
    if executor is not None:
        return executor.submit(timed, function, params)
    future: Future = Future()
    try:
        future.set_result(timed(function, params))
    except Exception as error:
        future.set_exception(error)
    return future


def capacity(executor: Executor | None) -> int:
    """Return the executor's number of workers, which ``Executor`` has no public way to tell."""
    if executor is None:
        return 1
    if (client := getattr(executor, "_client", None)) is not None:  # Dask's may grow and shrink.
        return max(1, sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def named_values(result: Any, outputs: tuple[str, ...]) -> dict[str, float]:
    """Return a black box's result as floats by output name, or raise ``TypeError``."""
    by_name = result if isinstance(result, Mapping) or len(outputs) > 1 else {outputs[0]: result}
    with suppress(IndexError, KeyError, TypeError, ValueError):
        return {name: float(by_name[name]) for name in outputs}
    expected = "a number" if len(outputs) == 1 else f"a dict of numbers with the keys {outputs}"
    raise TypeError(f"The function for {outputs} must return {expected}, not {result!r}.")
