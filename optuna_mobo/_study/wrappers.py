"""See through what Optuna wraps around a study or a sampler. That takes private attributes."""

from typing import Any

from optuna import Study
from optuna.samplers import BaseSampler, PartialFixedSampler


def whole_study(study: Any) -> Study:
    """Under ``HyperbandPruner`` a sampler is handed a view of one bracket, with few methods."""
    return study._study if type(study).__name__ == "_BracketStudy" else study


def unwrapped(sampler: BaseSampler) -> tuple[BaseSampler, dict[str, Any]]:
    """The sampler inside any ``PartialFixedSampler``, and the parameters that are fixed."""
    if not isinstance(sampler, PartialFixedSampler):
        return sampler, {}
    inner, fixed = unwrapped(sampler._base_sampler)
    return inner, fixed | sampler._fixed_params
