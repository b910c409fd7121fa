"""qPOTS: Pareto optimal Thompson sampling."""

from typing import Literal, Unpack

from optuna_mobo import _arguments
from optuna_mobo._acquisition.problem import Problem
from optuna_mobo._acquisition.thompson import Settings, thompson_batch
from optuna_mobo._samplers.base import CommonOptions, ModelBasedSampler
from optuna_mobo._samplers.keywords import public_sampler
from optuna_mobo._samplers.proposal import Proposal
from optuna_mobo._study import limits
from optuna_mobo._tensors import Array


@public_sampler
class QPOTSSampler(ModelBasedSampler):
    """Thompson sampling: draw posterior samples, and evaluate points of their Pareto sets.

    The fastest of the four samplers, and the one to try first.

    Args:
        selection: ``"hypervolume"`` picks the point of several samples' Pareto sets with the best
            expected hypervolume improvement times probability of feasibility. ``"maximin"``, the
            paper's rule, picks the point of one sample's set that is farthest from the data.
        batch_size: How many trials one set of samples serves. Set it to the number of workers.
        paths: Sample paths from random ``"features"``, or by the paper's ``"nystrom"`` method.
            A custom ``kernel`` always uses the latter.
    """

    def __init__(
        self,
        *,
        selection: Literal["hypervolume", "maximin"] = "hypervolume",
        batch_size: int = 1,
        paths: Literal["features", "nystrom"] = "features",
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(**common)
        if self._arguments["reference_point"] is not None and selection == "maximin":
            raise ValueError(
                "reference_point has no effect with selection='maximin'. Leave one of them out."
            )
        self._arguments |= {
            "selection": _arguments.one_of("selection", selection, "hypervolume", "maximin"),
            "batch_size": _arguments.whole_number("batch_size", batch_size, 1, limits.BATCH),
            "paths": _arguments.one_of("paths", paths, "features", "nystrom"),
        }

    def _choose(self, problem: Problem, proposal: Proposal, size: int) -> Array:
        selection, paths = self._arguments["selection"], self._arguments["paths"]
        settings = Settings(selection == "maximin", paths == "nystrom")
        return thompson_batch(problem, size, settings, proposal.rng)
