"""What the package says about a finished run, beside the truth."""

import math
from collections.abc import Sequence
from importlib import import_module
from typing import NamedTuple
from unittest import mock

import numpy as np
import optuna

import optuna_mobo
from benchmarks.problems.base import Array, Outcome
from benchmarks.problems.catalogue import problem_of
from benchmarks.runner import Record

MIN_FEASIBILITY = 0.95
GENERATIONS = 25
N_TRAINED = 10  # how many points of a real task's front are trained to score it


class Point(NamedTuple):
    truth: Outcome
    values: Sequence[float] = ()  # as predicted, and minimised
    stds: Sequence[float] = ()
    is_untried: bool = True


def recommended(record: Record) -> list[Point]:
    """A point in a hole of the grid is left out, and so adds nothing."""
    problem = problem_of(record.problem, record.seed)
    return [
        Point(truth, point.values * problem.signs, point.stds, point.trial_number is None)
        for point in optuna_mobo.recommend(record.study())
        if (truth := problem.truth(point.params))
    ]


def front_of_means(record: Record) -> list[Point]:
    """The papers' recommendation: the Pareto set of the means, among points likely to be feasible.

    If none is, the likeliest point. ``recommend`` does more than this, and takes longer.
    """
    # These reach into the package, whose other revisions may be laid out differently.
    search, tensors = import_module("benchmarks.search"), import_module("optuna_mobo._tensors")
    problem, fitted = problem_of(record.problem, record.seed), optuna_mobo.fit_model(record.study())
    model, domain = fitted._problem.model, fitted._problem.region.domain

    def evaluate(x: Array) -> tuple[Array, Array]:
        predicted = model.predict(x)
        shortfall = math.log(MIN_FEASIBILITY) - predicted.log_feasibility
        return predicted.quantile(0.5)[:, : problem.n_objectives], shortfall.clip(0)

    with tensors.isolated_torch_state():
        x, front = search.pareto_set(evaluate, domain, fitted._problem.observed, GENERATIONS)
    if problem.is_live:  # Other fronts stay whole: the best 50 can leave a regret of 0.1.
        x = x[search.thinned(front, np.array(problem.reference_point), N_TRAINED)]
    return [Point(problem.truth(fitted._history.space.params(row))) for row in domain.decode(x)]


def verdicts(record: Record) -> tuple[bool, bool]:
    """Whether ``diagnose`` calls the first objective predictable, and the second not."""
    study = record.study()
    said, (first, second) = " ".join(str(optuna_mobo.diagnose(study)).split()), study.metric_names
    return f"{first} is predicted" in said, f"{second} cannot be predicted" in said


def stopping_point(record: Record) -> int:
    """After how many trials ``StopWhenConverged`` ends the study.

    The callback changes no trial, so showing it a run's trials one by one is a run with it.
    """
    finished, callback = record.study(), optuna_mobo.StopWhenConverged()
    study = optuna.create_study(directions=finished.directions)
    with mock.patch.object(study, "stop") as stop:
        for count, trial in enumerate(finished.trials[:-1], start=1):
            study.add_trial(trial)
            callback(study, trial)
            if stop.called:
                return count
    return len(finished.trials)
