"""Recorded grids given as ``candidates``, and the time and memory that a very long list takes."""

import pickle
import time
import tracemalloc
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import CategoricalDistribution, FloatDistribution
from pymoo.problems import get_problem

import optuna_mobo
from benchmarks.problems.wide import TASKS

N_LONG_LIST_TRIALS = 50
N_TIMED = 4


def listed_qpots(seed: int, task: str) -> optuna.samplers.BaseSampler:
    """Return the default sampler, with the settings that the grid has a row for."""
    recording = TASKS[task]._recording
    rows = [dict(zip(recording.choices, setting, strict=True)) for setting in recording.trainings]
    return optuna_mobo.QPOTSSampler(seed=seed, candidates=rows)


def long_list(kind: str, n_rows: int) -> tuple[float, float, float]:
    """Return the CPU seconds to read a list, those of the slowest suggestion, and the peak MB.

    The list has ten parameters, all "continuous" or all "categorical" with 20 choices. The study
    holds 50 of its rows, valued by DTLZ2. Memory is what Python and NumPy hold beyond the user's
    table, from loading a pickled sampler to the end of its first suggestion. Torch's tensors, which
    do not grow with the list, are not seen.
    """
    rng, names = np.random.default_rng(0), [f"x{i}" for i in range(10)]
    x = rng.random((n_rows, len(names)))
    table, distribution = pd.DataFrame(x, columns=names), FloatDistribution(0, 1)
    if kind == "categorical":
        choices = np.array([f"choice {i}" for i in range(20)], object)
        table = pd.DataFrame(choices[(x * len(choices)).astype(int)], columns=names)
        distribution = CategoricalDistribution(choices.tolist())
    space = dict.fromkeys(names, distribution)
    values = get_problem("dtlz2", n_var=len(names), n_obj=2).evaluate(x[:N_LONG_LIST_TRIALS])
    rows = table[:N_LONG_LIST_TRIALS].to_dict("records")
    trials = [
        optuna.create_trial(params=params, distributions=space, values=row)
        for params, row in zip(rows, values.tolist(), strict=True)
    ]

    def new_study(candidates: Any) -> optuna.Study:
        sampler = optuna_mobo.QPOTSSampler(seed=0, candidates=candidates)
        study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler)
        study.add_trials(trials)
        return study

    new_study(None).ask(space)  # The first calls in a process load code.
    clock = [time.process_time()]
    study = new_study(table)
    for _ in range(N_TIMED):
        clock.append(time.process_time())
        study.ask(space)
    reading, *suggestions = np.diff([*clock, time.process_time()])
    stored = pickle.dumps(study.sampler)  # Tracing would slow the reading of ten million cells.
    tracemalloc.start()
    try:
        study.sampler = pickle.loads(stored)
        study.ask(space)
        return reading, max(suggestions), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()
