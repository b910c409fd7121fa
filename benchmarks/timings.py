"""Seconds a suggestion. Each case loads the same random trials of DTLZ2 into a new study."""

import statistics
import time
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import optuna
from pymoo.problems import get_problem

N_TIMED = 5


class Case(NamedTuple):
    sampler: str
    options: tuple[tuple[str, Any], ...] = ()
    objectives: int = 2
    inputs: int = 6
    trials: int = 50
    batch: int = 1


def pair(one: Case, other: Case, seed: int) -> tuple[float, float]:
    """The two take turns in one process, so that a machine's slow spells fall on both."""
    on_gpu = any(dict(case.options).get("device", "cpu") != "cpu" for case in (one, other))
    clock = time.perf_counter if on_gpu else time.process_time  # Waiting costs no CPU time.
    for case in one, other:  # The first calls in a process load code.
        _ask_times(case._replace(objectives=2, trials=12), [1], seed, clock)
    return _seconds(one, seed, clock), _seconds(other, seed, clock)


def _seconds(case: Case, seed: int, clock: Any) -> float:
    """A batch is the study's first, so that all samplers and sizes see the same history."""
    if case.batch > 1:
        return _ask_times(case, [case.batch], seed, clock)[0]
    return statistics.fmean(_ask_times(case, [1] * (1 + N_TIMED), seed, clock)[1:])


def _ask_times(case: Case, sizes: list[int], seed: int, clock: Any) -> list[float]:
    evaluate = get_problem("dtlz2", n_var=case.inputs, n_obj=case.objectives).evaluate
    x = np.random.default_rng(0).random((case.trials, case.inputs))
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(case.inputs)}
    sampler = resolve_name(case.sampler)(seed=seed, **dict(case.options))
    study = optuna.create_study(directions=["minimize"] * case.objectives, sampler=sampler)
    study.add_trials(
        optuna.create_trial(
            params=dict(zip(space, row, strict=True)), distributions=space, values=values
        )
        for row, values in zip(x.tolist(), evaluate(x).tolist(), strict=True)
    )
    times = []
    for size in sizes:
        started = clock()
        asked = [study.ask(space) for _ in range(size)]
        times.append(clock() - started)
        for trial in asked:
            study.tell(trial, evaluate(np.array([*trial.params.values()])).tolist())
    return times
