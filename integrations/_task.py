"""What the tuning tasks share: one definition that runs both coupled and decoupled."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any, Protocol, TypeVar

import numpy as np
from optuna.trial import BaseTrial

Params = Mapping[str, Any]
BlackBox = Callable[[Params], float]
_Preset = TypeVar("_Preset")


class HasParams(Protocol):
    """A trial, or a point from ``recommend``."""

    @property
    def params(self) -> dict[str, Any]: ...


class Task(ABC):
    """Named black boxes over one search space. Calling a task makes it an Optuna objective.

    Attributes:
        objectives: Name to function of the parameters. All are minimised.
        constraints: Name to function of the parameters. Zero or less is feasible.
    """

    objectives: dict[str, BlackBox]
    constraints: dict[str, BlackBox]

    @property
    def directions(self) -> list[str]:
        """The ``directions`` to give ``optuna.create_study``."""
        return ["minimize"] * len(self.objectives)

    @abstractmethod
    def suggest(self, trial: BaseTrial) -> dict[str, Any]:
        """Ask ``trial`` for every parameter."""

    def __call__(self, trial: BaseTrial) -> tuple[float, ...]:
        params = self.suggest(trial)
        for name, constraint in self.constraints.items():
            trial.set_constraint(name, constraint(params))
        return tuple(objective(params) for objective in self.objectives.values())


def params_of(chosen: HasParams | Params) -> Params:
    return chosen if isinstance(chosen, Mapping) else chosen.params


def choose_preset(presets: Mapping[str, _Preset], name: str) -> _Preset:
    if name not in presets:
        raise ValueError(f"preset must be {' or '.join(map(repr, presets))}, not {name!r}.")
    return presets[name]


def checked_seed(seed: int) -> int:
    if not isinstance(seed, Integral) or not 0 <= seed < 2**32:
        raise ValueError(f"seed must be an integer from 0 to 2**32 - 1, not {seed!r}.")
    return int(seed)


def digest(*arrays: np.ndarray) -> str:
    """A short fingerprint of numeric data, which tells whether two runs used the same."""
    sha = hashlib.sha256()
    for array in arrays:
        sha.update(repr(array.shape).encode())
        sha.update(np.ascontiguousarray(array).data)
    return sha.hexdigest()[:12]
