"""Calling users' black boxes, here or on an executor."""

import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from typing import Any


def timed(function: Callable[[Any], Any], params: Any) -> tuple[Any, float]:
    """Timed where it runs, so that waiting in a queue is not counted as cost."""
    start = time.perf_counter()
    return function(params), time.perf_counter() - start


def start(executor: Executor | None, function: Callable[[Any], Any], params: Any) -> Future:
    if executor is not None:
        return executor.submit(timed, function, params)
    future: Future = Future()
    try:
        future.set_result(timed(function, params))
    except Exception as error:
        future.set_exception(error)
    return future


def capacity(executor: Executor | None) -> int:
    """How many calls to keep in flight. ``Executor`` has no public way to say."""
    if executor is None:
        return 1
    if (client := getattr(executor, "_client", None)) is not None:  # Dask's may grow and shrink.
        return max(1, sum(client.nthreads().values()))
    return getattr(executor, "_max_workers", None) or os.cpu_count() or 1


def named_values(result: Any, outputs: tuple[str, ...]) -> dict[str, float]:
    """A black box's result by output name."""
    by_name = result if isinstance(result, Mapping) or len(outputs) > 1 else {outputs[0]: result}
    try:
        return {name: float(by_name[name]) for name in outputs}
    except (IndexError, KeyError, TypeError, ValueError):
        wanted = "a number" if len(outputs) == 1 else f"a dict of numbers with the keys {outputs}"
        raise TypeError(
            f"The function for {outputs} must return {wanted}, not {result!r}."
        ) from None
