"""A sampler in a pickle: its arguments and plain data. See ``docs/methods/storage.md``."""

from typing import Any, TypeAlias

import numpy as np

from optuna_mobo._problem_builder.builder import LastFit
from optuna_mobo._study.candidates import CandidateList

State: TypeAlias = dict[str, Any]

FORMAT = 3  # the version of the state that this release writes


class Modeller:
    """Holds the attributes that pickles of format 1 stored under a class of this name."""


def plain_arguments(arguments: State) -> State:
    """Return a sampler's arguments, with its list of candidates as built-in types."""
    candidates = arguments["candidates"]
    return arguments | {"candidates": candidates and candidates.as_plain_data()}


def restored_arguments(state: State) -> State:
    data = state["arguments"].get("candidates")
    return state["arguments"] | {"candidates": data and CandidateList.from_plain_data(data)}


def plain_fit(fit: LastFit | None) -> State | None:
    """Return ``fit`` as a dict of built-in types, which ``restored_fit`` reads back."""
    return fit and fit._asdict() | {"theta": fit.theta.tolist()}


def restored_fit(fit: State | None) -> LastFit | None:
    return LastFit(fit["key"], np.array(fit["theta"]), fit["rows_at_restart"]) if fit else None


def upgraded(state: State) -> State:
    """Return a pickled state in the current format. Raise if it is from a later release."""
    if "_modeller" in state:
        return _from_format_1(dict(state))
    if state["format"] > FORMAT:
        raise ValueError(
            f"This sampler was pickled in format {state['format']}, and this optuna-mobo reads "
            f"formats up to {FORMAT}. Upgrade optuna-mobo."
        )
    # Earlier formats cached the fit of another model. The next suggestion fits afresh.
    return state if state["format"] == FORMAT else state | {"fit": None}


def _from_format_1(attributes: State) -> State:
    """Return the current state for a pickle of format 1, which held the private attributes.

    The cached fit is dropped.
    """
    builder, entropy = vars(attributes.pop("_modeller")), attributes.pop("_seed")
    device, kernel, deterministic = builder["options"][:3]
    arguments = {
        # Bare "cuda" is what None turned into, wherever there was a GPU.
        "device": None if str(device) == "cuda" else str(device),
        "kernel": kernel,
        "deterministic_objective": deterministic,
        "known_constraints": builder["known_constraints"],
    }
    for name in (
        *("n_startup_trials", "independent_sampler", "warn_independent_sampling"),
        *("constraints_func", "batch_size", "log_variance"),
    ):
        if f"_{name}" in attributes:
            arguments[name] = attributes.pop(f"_{name}")
    if "_settings" in attributes:
        maximin, nystrom = attributes.pop("_settings")[:2]
        reference = attributes.pop("_reference")
        arguments["selection"] = "maximin" if maximin else "hypervolume"
        arguments["paths"] = "nystrom" if nystrom else "features"
        arguments["reference_point"] = None if reference is None else reference.tolist()
    if "_sampling" in attributes:
        n_samples, n_points, sampled = attributes.pop("_sampling")[:3]
        arguments["n_pareto_samples"], arguments["n_pareto_points"] = n_samples, n_points
        arguments["hyperparameters"] = "sampled" if sampled else "map"
    return {"arguments": arguments, "entropy": entropy, "fit": None, "attributes": attributes}
