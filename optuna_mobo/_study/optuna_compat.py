"""The only module that uses Optuna's private names.

``tests/study/test_optunas_private_names.py`` fails if Optuna changes one, or another module uses
one.
"""

from typing import Any

from optuna import Study
from optuna.samplers import BaseSampler, PartialFixedSampler
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, Trial

# Keys of Optuna's own system attributes of a trial.
CONSTRAINTS_KEY = "constraints"  # the result of a sampler's ``constraints_func``
ENQUEUED_PARAMS_KEY = "fixed_params"  # what ``enqueue_trial`` was given
RETRY_HISTORY_KEY = "retry_history"  # the numbers of the failed trials that this one retries


def storage_of(study: Study) -> BaseStorage:
    """Return the storage, since Optuna has no public way to write a trial's system attributes."""
    return study._storage


def id_of(trial: FrozenTrial | Trial) -> int:
    """Return the id by which the storage knows the trial. It is not the trial's number."""
    return trial._trial_id


def earlier_attempts(trial: FrozenTrial) -> list[int]:
    """Return the numbers of the failed trials that this one retries."""
    return trial.system_attrs.get(RETRY_HISTORY_KEY, [])


def trial_by_number(study: Study, number: int) -> FrozenTrial:
    """Return one trial from the storage without loading the others, or raise ``KeyError``."""
    trial_id = study._storage.get_trial_id_from_study_id_trial_number(study._study_id, number)
    return study._storage.get_trial(trial_id)


def ask_as_optimize_does(study: Study) -> Trial:
    """Return ``study.ask()``, without the warning that only ``optimize`` records heartbeats."""
    local = study._thread_local
    before, local.in_optimize_loop = local.in_optimize_loop, True
    try:
        return study.ask()
    finally:
        local.in_optimize_loop = before


def is_optimising(study: Study) -> bool:
    """Return whether this thread is inside ``study.optimize``, where an exception fails a trial."""
    return study._thread_local.in_optimize_loop


def system_attrs_of(trial: Any) -> dict[str, Any]:
    """Return the very dict that a ``FrozenTrial`` or a ``FixedTrial`` holds."""
    return trial._system_attrs


def whole_study(study: Any) -> Study:
    """Return the study itself. ``HyperbandPruner`` hands a sampler a view of only one bracket."""
    return study._study if type(study).__name__ == "_BracketStudy" else study


def as_cached(trial: Trial) -> FrozenTrial:
    """Return what was set through ``trial``. Its public properties query the storage each time."""
    return trial._cached_frozen_trial


def unwrapped(sampler: BaseSampler) -> tuple[BaseSampler, dict[str, Any]]:
    """Return the sampler inside any ``PartialFixedSampler``, and the parameters that are fixed."""
    if not isinstance(sampler, PartialFixedSampler):
        return sampler, {}
    inner, fixed = unwrapped(sampler._base_sampler)
    return inner, fixed | sampler._fixed_params
