"""qPOTS: Pareto optimal Thompson sampling."""

from collections.abc import Sequence
from typing import Literal, Unpack

import numpy as np
from optuna import Study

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
    """Draw one plausible version of the problem, solve it, and evaluate part of its Pareto set.

    The fastest of the four samplers, and the one to try first.

    Args:
        selection: ``"hypervolume"`` picks by expected hypervolume gain times the probability of
            feasibility. ``"maximin"``, the paper's rule, picks the point farthest from the data.
        reference_point: For each objective, in its own units, the worst value that is still of
            interest. By default it is inferred from the front.
        batch_size: How many trials one sample serves. Set it to the number of workers.
        paths: Sample paths from random ``"features"``, or by the paper's ``"nystrom"`` method.
            A custom ``kernel`` always uses the latter.
    """

    def __init__(
        self,
        *,
        selection: Literal["hypervolume", "maximin"] = "hypervolume",
        reference_point: Sequence[float] | None = None,
        batch_size: int = 1,
        paths: Literal["features", "nystrom"] = "features",
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(**common)
        _arguments.one_of("selection", selection, "hypervolume", "maximin")
        _arguments.one_of("paths", paths, "features", "nystrom")
        if reference_point is not None and selection == "maximin":
            raise ValueError(
                "reference_point has no effect with selection='maximin'. Leave one of them out."
            )
        self._arguments |= {
            "selection": selection,
            "reference_point": None if reference_point is None else _finite_point(reference_point),
            "batch_size": _arguments.whole_number("batch_size", batch_size, 1, limits.BATCH),
            "paths": paths,
        }

    @property
    def _tries_a_bowl(self) -> bool:
        return self._arguments["selection"] == "hypervolume"

    def _check_study(self, study: Study) -> None:
        super()._check_study(study)
        reference = self._arguments["reference_point"]
        if reference is not None and len(reference) != len(study.directions):
            raise ValueError(
                f"reference_point has {len(reference)} values, but the study has "
                f"{len(study.directions)} objectives. Give one value for each."
            )

    def _choose(self, problem: Problem, proposal: Proposal, size: int) -> Array:
        given, reference = self._arguments, self._arguments["reference_point"]
        settings = Settings(
            maximin=given["selection"] == "maximin",
            nystrom=given["paths"] == "nystrom",
            reference=None if reference is None else reference * proposal.history.signs,
        )
        return thompson_batch(problem, size, proposal.trial.number, settings, proposal.rng)


def _finite_point(values: Sequence[float]) -> list[float]:
    try:
        point = np.array(values, dtype=float)
    except (TypeError, ValueError):
        point = np.array(np.nan)
    if point.ndim != 1 or len(point) == 0 or not np.isfinite(point).all():
        raise ValueError(
            f"reference_point must be a list of one finite number per objective, not {values!r}."
        )
    return point.tolist()
