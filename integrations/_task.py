"""What the tuning tasks share: one definition that runs both coupled and decoupled."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from optuna.trial import BaseTrial

from optuna_mobo import _arguments

Params = Mapping[str, Any]
BlackBox = Callable[[Params], float]


class HasParams(Protocol):
    """A trial, or a point from ``recommend``."""

    @property
    def params(self) -> dict[str, Any]: ...


class Baseline(NamedTuple):
    """A model that needs no features, and its value of the first objective."""

    value: float
    behaviour: str = "answering the commonest class"
    caveat: str | None = None  # why that objective may mislead on these data


class Task(ABC):
    """Named black boxes over one search space. Calling a task makes it an Optuna objective.

    Attributes:
        objectives: Name to function of the parameters. ``directions`` says which way is better.
        constraints: Name to function of the parameters. Zero or less is feasible.
    """

    objectives: dict[str, BlackBox]
    constraints: dict[str, BlackBox]
    # Surrounds what a black box writes to the storage, so that the command can hold Ctrl-C back.
    _storing: Callable[[], AbstractContextManager[Any]] = nullcontext

    def __init__(self, preset: str, seed: int) -> None:
        _arguments.one_of("preset", preset, "quick", "paper")
        self._seed = _arguments.whole_number("seed", seed, 0, 2**32 - 1)

    @property
    def directions(self) -> list[Literal["minimize", "maximize"]]:
        """The ``directions`` to give ``optuna.create_study``."""
        return ["minimize"] * len(self.objectives)

    @abstractmethod
    def suggest(self, trial: BaseTrial) -> dict[str, Any]:
        """Ask ``trial`` for every parameter."""

    @abstractmethod
    def build_model(self, chosen: HasParams | Params) -> Any:
        """The fitted model of a trial, a recommended point or a parameter dict."""

    @abstractmethod
    def _baseline(self) -> Baseline:
        """What a model has to beat."""

    @abstractmethod
    def _fingerprint(self) -> str:
        """The :func:`digest` of the task's data."""

    def __call__(self, trial: BaseTrial) -> tuple[float, ...]:
        params = self._constrain(trial)
        return tuple(objective(params) for objective in self.objectives.values())

    def _constrain(self, trial: BaseTrial) -> Params:
        """Suggest the parameters, set the trial's constraints, and return the parameters."""
        params = self.suggest(trial)
        for name, constraint in self.constraints.items():
            trial.set_constraint(name, constraint(params))
        return params


def params_of(chosen: HasParams | Params) -> Params:
    return chosen if isinstance(chosen, Mapping) else chosen.params


def digest(*arrays: np.ndarray) -> str:
    """A short fingerprint of numeric data, which tells whether two runs used the same."""
    sha = hashlib.sha256()
    for array in arrays:
        sha.update(repr(array.shape).encode())
        sha.update(np.ascontiguousarray(array).data)
    return sha.hexdigest()[:12]
