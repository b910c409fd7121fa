"""The entropy samplers: evaluate where most is learned about the solution."""

import abc
from typing import Literal, Unpack

from optuna_mobo import _arguments
from optuna_mobo._acquisition import entropy_search as search
from optuna_mobo._acquisition.adf import FrontEntropy
from optuna_mobo._acquisition.joint_batch import joint_batch
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._acquisition.sampled_fronts import Fronts
from optuna_mobo._samplers.base import CommonOptions, ModelBasedSampler
from optuna_mobo._samplers.keywords import public_sampler
from optuna_mobo._samplers.turn import Turn
from optuna_mobo._study import limits
from optuna_mobo._tensors import Array

_N_SAMPLES, _N_POINTS = 5, 20


class EntropyOptions(CommonOptions, total=False):
    n_pareto_samples: int
    n_pareto_points: int
    hyperparameters: Literal["map", "sampled"]


class EntropySampler(ModelBasedSampler):
    """The options of every sampler that learns about sampled Pareto sets.

    Args:
        n_pareto_samples: How many Pareto sets are sampled for each suggestion.
        n_pareto_points: The most points that stand for each.
        hyperparameters: The most probable ones (``"map"``), or one slice sample for each Pareto
            set (``"sampled"``), as in the papers.
    """

    def __init__(
        self,
        *,
        n_pareto_samples: int = _N_SAMPLES,
        n_pareto_points: int = _N_POINTS,
        hyperparameters: Literal["map", "sampled"] = "map",
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(**common)
        _arguments.one_of("hyperparameters", hyperparameters, "map", "sampled")
        self._arguments |= {
            "n_pareto_samples": _arguments.whole_number(
                "n_pareto_samples", n_pareto_samples, 1, limits.PARETO_SAMPLES
            ),
            "n_pareto_points": _arguments.whole_number(
                "n_pareto_points", n_pareto_points, 1, limits.PARETO_POINTS
            ),
            "hyperparameters": hyperparameters,
        }

    @property
    def _sampling(self) -> search.Sampling:
        given = self._arguments
        sampled = given["hyperparameters"] == "sampled"
        return search.Sampling(given["n_pareto_samples"], given["n_pareto_points"], sampled)


class SequentialEntropySampler(EntropySampler):
    """One point at a time, with one term per black box: what decoupled evaluation needs."""

    @abc.abstractmethod
    def _terms(self, problem: Problem, fronts: Fronts) -> search.Terms: ...

    def _choose(self, problem: Problem, turn: Turn, size: int) -> Array:
        problem, fronts = search.sample_solutions(
            problem.believing_pending(), self._sampling, turn.rng
        )
        if fronts is None:
            return search.most_feasible(problem, 1, turn.rng)
        pool = search.candidates(problem, fronts, turn.rng)
        point, _ = search.most_informative(problem, self._terms(problem, fronts), pool, turn.rng)
        return point[None]


@public_sampler
class PESMOSampler(SequentialEntropySampler):
    """Evaluate where most is learned about the Pareto set. With constraints this is PESMOC.

    It evaluates where it learns, not where it wins: read its result with :func:`recommend`.
    """

    def __init__(self, **common: Unpack[EntropyOptions]) -> None:
        super().__init__(**common)

    def _terms(self, problem: Problem, fronts: Fronts) -> search.Terms:
        return search.set_entropy(problem, fronts)


@public_sampler
class MESMOCPlusSampler(SequentialEntropySampler):
    """Evaluate where most is learned about the Pareto front, by MESMOC+.

    It evaluates where it learns, not where it wins: read its result with :func:`recommend`.

    Args:
        log_variance: Score the fall in log variance (the paper's MESMOC+log), not in variance.
    """

    def __init__(self, *, log_variance: bool = False, **common: Unpack[EntropyOptions]) -> None:
        super().__init__(**common)
        _arguments.one_of("log_variance", log_variance, False, True)
        self._arguments["log_variance"] = bool(log_variance)

    def _terms(self, problem: Problem, fronts: Fronts) -> search.Terms:
        return FrontEntropy(problem.model, fronts, self._arguments["log_variance"])


@public_sampler
class PPESMOCSampler(EntropySampler):
    """Choose a whole batch that together teaches most about the Pareto set.

    Consecutive trials, in any processes, take the points of one batch.

    Args:
        batch_size: How many points are chosen jointly. Set it to the number of workers.
    """

    def __init__(self, *, batch_size: int = 4, **common: Unpack[EntropyOptions]) -> None:
        super().__init__(**common)
        size = _arguments.whole_number("batch_size", batch_size, 1, limits.JOINT_BATCH)
        self._arguments["batch_size"] = size

    def _choose(self, problem: Problem, turn: Turn, size: int) -> Array:
        problem, fronts = search.sample_solutions(problem, self._sampling, turn.rng)
        if fronts is None:
            return search.most_feasible(problem, size, turn.rng)
        pool = search.candidates(problem, fronts, turn.rng)
        return joint_batch(problem, search.set_entropy(problem, fronts), pool, size, turn.rng)
