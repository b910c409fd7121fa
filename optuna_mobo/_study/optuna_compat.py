"""See through what Optuna wraps around a study, a trial or a sampler, by private attributes."""

from typing import Any

from optuna import Study
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.trial import FrozenTrial, Trial


def whole_study(study: Any) -> Study:
    """Under ``HyperbandPruner`` a sampler is handed a view of one bracket, with few methods."""
    return study._study if type(study).__name__ == "_BracketStudy" else study


def as_cached(trial: Trial) -> FrozenTrial:
    """What was set through ``trial``. Its public properties would ask the storage each time."""
    return trial._cached_frozen_trial


def unwrapped(sampler: BaseSampler) -> tuple[BaseSampler, dict[str, Any]]:
    """The sampler inside any ``PartialFixedSampler``, and the parameters that are fixed."""
    if not isinstance(sampler, PartialFixedSampler):
        return sampler, {}
    inner, fixed = unwrapped(sampler._base_sampler)
    return inner, fixed | sampler._fixed_params
