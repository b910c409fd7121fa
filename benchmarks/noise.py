"""Runs on noisy problems, and what ``recommend`` says after them, beside the truth."""

import zlib
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np
import optuna

from benchmarks.problems.base import Array, Outcome, Problem
from benchmarks.problems.catalogue import PROBLEMS
from benchmarks.problems.synthetic import Synthetic, unit_cube

# The noise's standard deviation, as a share of each output's over the search space. With two
# values, each trial has one of them at random.
NOISE_LEVELS = {"none": [0.0], "low": [0.03], "high": [0.25], "mixed": [0.03, 0.6]}


def _bowls(x: Array) -> Array:
    return np.column_stack([((x - centre) ** 2).sum(axis=1) for centre in (0.25, 0.75)])


def _slope(x: Array) -> Array:
    """Both objectives pull against a constraint that five parameters share."""
    load = x[:, 1:].mean(axis=1)
    return np.column_stack([x[:, 0] + load, 1 - x[:, 0] + load, 0.5 - load])


# Their best hypervolumes are integrals over the exact fronts.
OWN_PROBLEMS = {
    "bowls": Synthetic(unit_cube(3), 2, _bowls, [1.0, 1.0], 1 - 0.75**2 / 6, name="bowls"),
    "slope": Synthetic(unit_cube(6), 2, _slope, [1.75, 1.75], 1.25**2 - 0.5, name="slope"),
}


class Point(NamedTuple):
    """A recommended point. Objectives are minimised."""

    truth: Outcome
    values: Sequence[float]
    stds: Sequence[float]
    feasibility: float


def problem_named(name: str) -> Problem:
    return OWN_PROBLEMS[name] if name in OWN_PROBLEMS else PROBLEMS[name]


def run(
    name: str,
    level: str,
    seed: int,
    n_trials: int,
    sampler: str = "optuna_mobo:QPOTSSampler",
    gives_errors: bool = False,
) -> list[optuna.trial.FrozenTrial]:
    """Return a study's trials. A tabular benchmark has its recorded noise at any ``level``."""
    problem = problem_named(name)
    study = optuna.create_study(
        directions=["minimize"] * problem.n_objectives, sampler=resolve_name(sampler)(seed=seed)
    )
    for params in problem.shared_trials(seed):
        study.enqueue_trial(params)
    for number in range(n_trials):
        trial, rng = study.ask(), np.random.default_rng([zlib.crc32(name.encode()), seed, number])
        noisy = problem
        if isinstance(problem, Synthetic):
            noisy = replace(problem, noise=rng.choice(NOISE_LEVELS[level]) * problem.spread)
        observed = noisy.train(problem.suggest(trial), rng).observed
        for index, value in enumerate(observed.constraints):
            trial.set_constraint(f"c{index}", value)
        if gives_errors:
            errors = noisy.noise.tolist()
            outputs = [*range(problem.n_objectives), *trial.constraints]
            import_module("optuna_mobo").set_standard_errors(
                trial, dict(zip(outputs, errors, strict=True))
            )
            trial.set_user_attr("standard_errors", errors)  # For peers.
        study.tell(trial, observed.values)
    return study.trials


def recommended(name: str, trials: list[optuna.trial.FrozenTrial], n_trials: int) -> list[Point]:
    """Return what is recommended after the first ``n_trials`` of ``trials``."""
    problem = problem_named(name)
    study = optuna.create_study(directions=["minimize"] * problem.n_objectives)
    study.add_trials(trials[:n_trials])
    return [
        Point(problem.truth(point.params), point.values, point.stds, point.feasibility)
        for point in import_module("optuna_mobo").recommend(study)
    ]
