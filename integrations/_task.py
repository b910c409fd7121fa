"""The base of the tuning tasks, each of which can be run coupled or decoupled."""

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
    """A model that ignores the features, and its value of the first objective."""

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
    # A context around the task's writes to the storage, in which the command defers Ctrl-C.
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
        """Suggest every parameter in ``trial``, and return them."""

    @abstractmethod
    def build_model(self, chosen: HasParams | Params) -> Any:
        """Return the fitted model of a trial, a recommended point or a parameter dict."""

    @abstractmethod
    def _baseline(self) -> Baseline:
        """Return the trivial model that a useful one has to beat."""

    @abstractmethod
    def _fingerprint(self) -> str:
        """Return the :func:`digest` of the task's data."""

    def __call__(self, trial: BaseTrial) -> tuple[float, ...]:
        params = self._constrain(trial)
        return tuple(objective(params) for objective in self.objectives.values())

    def _constrain(self, trial: BaseTrial) -> Params:
        """Suggest the parameters, set the trial's constraints, and return the parameters."""
        params = self.suggest(trial)
        for name, constraint in self.constraints.items():
            trial.set_constraint(name, constraint(params))
        return params


def params_of(point: HasParams | Params) -> Params:
    """Return the parameters of a trial, a recommended point or a parameter dict."""
    return point if isinstance(point, Mapping) else point.params


def digest(*arrays: np.ndarray) -> str:
    """Return a short hash of numeric data, to tell whether two runs used the same."""
    sha = hashlib.sha256()
    for array in arrays:
        sha.update(repr(array.shape).encode())
        sha.update(np.ascontiguousarray(array).data)
    return sha.hexdigest()[:12]
