"""A suggestion's time and memory. Each case loads the same random DTLZ2 trials into a new study."""

import statistics
import time
import tracemalloc
from collections.abc import Callable
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import optuna
from gpytorch.kernels import RQKernel
from pymoo.problems import get_problem

N_TIMED = 5


class Case(NamedTuple):
    sampler: str
    options: tuple[tuple[str, Any], ...] = ()
    objectives: int = 2
    inputs: int = 6
    trials: int = 50
    batch: int = 1


def rq_kernel(n_inputs: int) -> RQKernel:
    """A user's kernel. A case names it as ``"module:function"``, for a stable cache key."""
    return RQKernel(ard_num_dims=n_inputs)


def pair(one: Case, other: Case, seed: int) -> tuple[float, float]:
    """The two take turns in one process, so that a machine's slow spells fall on both."""
    on_gpu = any(dict(case.options).get("device", "cpu") != "cpu" for case in (one, other))
    clock = time.perf_counter if on_gpu else time.process_time  # Waiting costs no CPU time.
    for case in one, other:  # The first calls in a process load code.
        _ask_times(case._replace(objectives=2, trials=12), [1], seed, clock)
    return _seconds(one, seed, clock), _seconds(other, seed, clock)


def memory_pair(one: Case, other: Case, seed: int) -> tuple[int, int]:
    """Return the peak bytes that Python and NumPy allocate for each case's second batch.

    ``tracemalloc`` does not see torch's tensors, whose size is set by the rows that a model keeps.
    """
    return _peak_bytes(one, seed), _peak_bytes(other, seed)


def _peak_bytes(case: Case, seed: int) -> int:
    ask, tell = _loaded_study(case, seed)
    tell(ask(case.batch))  # The first batch loads code and reads the whole study.
    tracemalloc.start()
    try:
        ask(case.batch)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _seconds(case: Case, seed: int, clock: Any) -> float:
    """A batch is the study's first, so that all samplers and sizes see the same history."""
    if case.batch > 1:
        return _ask_times(case, [case.batch], seed, clock)[0]
    return statistics.fmean(_ask_times(case, [1] * (1 + N_TIMED), seed, clock)[1:])


def _ask_times(case: Case, sizes: list[int], seed: int, clock: Any) -> list[float]:
    ask, tell = _loaded_study(case, seed)
    times = []
    for size in sizes:
        started = clock()
        asked = ask(size)
        times.append(clock() - started)
        tell(asked)
    return times


def _loaded_study(case: Case, seed: int) -> tuple[Callable, Callable]:
    """Return a function that asks for a number of trials, and one that tells their values."""
    evaluate = get_problem("dtlz2", n_var=case.inputs, n_obj=case.objectives).evaluate
    x = np.random.default_rng(0).random((case.trials, case.inputs))
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(case.inputs)}
    options = {k: resolve_name(v) if k == "kernel" else v for k, v in case.options}
    sampler = resolve_name(case.sampler)(seed=seed, **options)
    study = optuna.create_study(directions=["minimize"] * case.objectives, sampler=sampler)
    study.add_trials(
        optuna.create_trial(
            params=dict(zip(space, row, strict=True)), distributions=space, values=values
        )
        for row, values in zip(x.tolist(), evaluate(x).tolist(), strict=True)
    )

    def tell(asked: list[optuna.Trial]) -> None:
        for trial in asked:
            study.tell(trial, evaluate(np.array([*trial.params.values()])).tolist())

    return lambda size: [study.ask(space) for _ in range(size)], tell
