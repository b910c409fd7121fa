"""The entropy search samplers, which maximise information about the Pareto set or front."""

import abc
from typing import Literal, Unpack

import numpy as np

from optuna_mobo import _arguments
from optuna_mobo._acquisition import entropy_search as search
from optuna_mobo._acquisition.adf import MESMOCPlusAcquisition
from optuna_mobo._acquisition.exploitation import picks_to_exploit, qpots_picks
from optuna_mobo._acquisition.pareto_samples import ParetoSamples
from optuna_mobo._acquisition.ppesmoc import ppesmoc_batch
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._samplers.base import CommonOptions, ModelBasedSampler
from optuna_mobo._samplers.keywords import public_sampler
from optuna_mobo._samplers.proposal import Proposal
from optuna_mobo._study import limits
from optuna_mobo._tensors import Array


class EntropyOptions(CommonOptions, total=False):
    n_pareto_samples: int
    n_pareto_points: int
    hyperparameters: Literal["map", "sampled"]
    exploit: bool


class EntropySampler(ModelBasedSampler):
    """The options of every sampler that learns about sampled Pareto sets.

    Args:
        n_pareto_samples: How many Pareto sets are sampled for each suggestion.
        n_pareto_points: The largest number of points that represent each set.
        hyperparameters: The most probable ones (``"map"``), or one slice sample for each Pareto
            set (``"sampled"``), as in the papers.
        exploit: Evaluate the predicted front whenever little more could be learned elsewhere, so
            that ``study.best_trials`` is good too. The papers' methods never do.
    """

    def __init__(
        self,
        *,
        n_pareto_samples: int = 5,
        n_pareto_points: int = 20,
        hyperparameters: Literal["map", "sampled"] = "map",
        exploit: bool = False,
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
            "exploit": _arguments.flag("exploit", exploit),
        }

    @property
    def _sampling(self) -> search.Sampling:
        arguments = self._arguments
        sampled = arguments["hyperparameters"] == "sampled"
        return search.Sampling(arguments["n_pareto_samples"], arguments["n_pareto_points"], sampled)

    def _exploitation_points(
        self, problem: Problem, terms: search.Terms, best: Array, proposal: Proposal, size: int
    ) -> Array:
        """Return up to ``size`` points of the predicted front to evaluate instead of ``best``.

        ``best`` ``(1, d)`` is the most informative point. There are none unless ``exploit`` is set.
        """
        if not self._arguments["exploit"]:
            return best[:0]
        picks = qpots_picks(problem, size, proposal.rng)
        return picks_to_exploit(problem, terms, picks, best)


class SequentialEntropySampler(EntropySampler):
    """Chooses one point at a time, by a sum over outputs that decoupled evaluation can split."""

    @abc.abstractmethod
    def _terms(self, problem: Problem, fronts: ParetoSamples) -> search.Terms:
        """Return the acquisition function, which gives one term for each output."""

    def _choose(self, problem: Problem, proposal: Proposal, size: int) -> Array:
        problem = problem.conditioned_on_pending()
        sampled, fronts = search.sample_pareto_sets(problem, self._sampling, proposal.rng)
        if fronts is None:
            return search.most_feasible(sampled, 1, proposal.rng)
        terms = self._terms(sampled, fronts)
        candidates = search.candidates(sampled, fronts, proposal.rng)
        best = search.most_informative(sampled, terms, candidates, proposal.rng)[0][None]
        exploits = self._exploitation_points(problem, terms, best, proposal, 1)
        return exploits if len(exploits) else best


@public_sampler
class PESMOSampler(SequentialEntropySampler):
    """Evaluate where most is learned about the Pareto set. With constraints this is PESMOC.

    Its trials are informative, and need not be good themselves. Read its result with
    :func:`recommend`, or pass ``exploit=True``.
    """

    def __init__(self, **common: Unpack[EntropyOptions]) -> None:
        super().__init__(**common)

    def _terms(self, problem: Problem, fronts: ParetoSamples) -> search.Terms:
        return search.pesmo_acquisition(problem, fronts)


@public_sampler
class MESMOCPlusSampler(SequentialEntropySampler):
    """Evaluate where most is learned about the Pareto front, by MESMOC+.

    Its trials are informative, and need not be good themselves. Read its result with
    :func:`recommend`, or pass ``exploit=True``.

    Args:
        log_variance: Score the fall in log variance (the paper's MESMOC+log), not in variance.
    """

    def __init__(self, *, log_variance: bool = False, **common: Unpack[EntropyOptions]) -> None:
        super().__init__(**common)
        self._arguments["log_variance"] = _arguments.flag("log_variance", log_variance)

    def _terms(self, problem: Problem, fronts: ParetoSamples) -> search.Terms:
        return MESMOCPlusAcquisition(problem.model, fronts, self._arguments["log_variance"])


@public_sampler
class PPESMOCSampler(EntropySampler):
    """Choose a whole batch that is jointly most informative about the Pareto set.

    Consecutive trials, in any processes, take the points of one batch.

    Args:
        batch_size: How many points are chosen jointly. Set it to the number of workers.
    """

    def __init__(self, *, batch_size: int = 4, **common: Unpack[EntropyOptions]) -> None:
        super().__init__(**common)
        size = _arguments.whole_number("batch_size", batch_size, 1, limits.MAX_JOINT_BATCH_SIZE)
        self._arguments["batch_size"] = size

    @property
    def _needs_autograd(self) -> bool:
        return True

    def _choose(self, problem: Problem, proposal: Proposal, size: int) -> Array:
        sampling = self._sampling._replace(spread=True)
        sampled, fronts = search.sample_pareto_sets(problem, sampling, proposal.rng)
        if fronts is None:
            return search.most_feasible(sampled, size, proposal.rng)
        terms = search.pesmo_acquisition(sampled, fronts)
        candidates = search.candidates(sampled, fronts, proposal.rng)
        best = search.most_informative(sampled, terms, candidates, proposal.rng)[0][None]
        exploits = self._exploitation_points(problem, terms, best, proposal, size)
        if len(exploits) == size:
            return exploits
        sampled, candidates = sampled.with_pending(exploits), np.vstack([best, candidates])
        rest = ppesmoc_batch(sampled, terms, candidates, size - len(exploits), proposal.rng)
        return np.vstack([exploits, rest])
